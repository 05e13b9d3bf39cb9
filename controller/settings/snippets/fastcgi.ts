/** The directives of nginx's FastCGI module that no other module shares. */
import { parameterName } from '../table/fastcgi.ts';
import { BadValue, NOWHERE, NotNeeded, Unsupported, expected } from '../values.ts';
import { NEEDS_FILES } from './flow.ts';
import { ALSO_IN_IF, type DirectiveRules, EVERYWHERE, SERVER_AND_BELOW, onOneLine, plain } from './reader.ts';

export const FASTCGI: DirectiveRules = {
  fastcgi_param: plain(SERVER_AND_BELOW, 2, 3, ([name = '', value = '', flag], at) => {
    if (flag !== undefined && flag !== 'if_not_empty') expected('"if_not_empty"', flag);
    const unlessEmpty = flag !== undefined;
    // `PHP_VALUE` takes several lines.
    at.add('fastcgiParams', {
      name: parameterName.parse(name, NOWHERE),
      value: at.phrase(value),
      unlessEmpty,
      place: at.place,
    });
  }),
  fastcgi_pass: plain(['location', 'if'], 1, 1, ([address], at) => {
    if (at.block.pass) throw new BadValue('its block has one already');
    if (address !== 'upstream_balancer') {
      throw new BadValue("FastCGI is spoken only to the rule's own pods, as upstream_balancer; give others a rule");
    }
    at.block.pass = { url: [`http://${address}`], grpc: false, fastcgi: true, place: at.place };
  }),
  fastcgi_split_path_info: plain(SERVER_AND_BELOW, 1, 1, ([pattern = ''], at) => {
    const { source, names } = at.regex(pattern, false);
    if (names.length !== 2) expected('a pattern with two groups', pattern);
    at.block.annotations.push({ key: 'fairlead.dev/fastcgi-split-path', text: source, place: at.place });
  }),
  root: plain(ALSO_IN_IF, 1, 1, ([folder = ''], at) => {
    if (!/^\/[^$]*$/.test(folder)) throw new Unsupported(NEEDS_FILES, true);
    at.block.options.root = at.place;
    at.block.annotations.push({ key: 'fairlead.dev/fastcgi-root', text: onOneLine(folder), place: at.place });
  }),
  include: plain(EVERYWHERE, 1, 1, ([file = ''], { level }) => {
    if (/^(\/etc\/nginx\/)?fastcgi_params$/.test(file)) throw new NotNeeded('those parameters are always sent');
    throw new Unsupported(NEEDS_FILES, level !== 'http');
  }),
};
