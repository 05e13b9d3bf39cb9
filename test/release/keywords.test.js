import { expect, test } from 'vitest';
import { checkConfig, startProxy } from '../support/index.js';
import { fixture } from './support.js';

const { config, commands } = fixture('keywords.yaml');
const INVENTED = 'nosuchname';
/** The names are given without their arguments, so other complaints are expected. */
const NOT_KNOWN = /unknown|unsupported|no such (ACL|format)|is not allowed in|is not an action of|is ignored in \w+ '/;

/** Those of the lines, each in a section of its own, whose name the proxy does not know there. */
async function notKnown(uses) {
  const text = uses.map(([section, line], index) => `${section}${section === 'global' ? '' : ` s${index}`}\n  ${line}`);
  const { stderr } = await checkConfig('fairlead', text.join('\n'), { bare: true });
  const complaints = [...stderr.matchAll(/haproxy\.cfg:(\d+)\] : (.*)/g)].filter(([, , why]) => NOT_KNOWN.test(why));
  return [...new Set(complaints.map(([, number]) => uses[(number - 1) >> 1].join(': ')))];
}

test.for(config)('the names in $sections, $lines', async ({ sections, lines, names }) => {
  const uses = (name) => sections.flatMap((section) => lines.map((line) => [section, line.replace('NAME', name)]));
  const found = await notKnown([...names.split(', '), INVENTED].flatMap(uses));
  expect(found).toEqual(uses(INVENTED).map((use) => use.join(': ')));
});

test('a known name in the wrong place would be noticed too', async () => {
  const misplaced = [
    ['defaults', 'bind'],
    ['frontend', 'balance'],
    ['listen', 'tcp-request connection deny'],
  ];
  expect(await notKnown(misplaced)).toHaveLength(3);
});

test('the runtime commands', async () => {
  const proxy = await startProxy({ config: 'frontend web\n  bind 127.0.0.1:{{port}}' });
  const help = `${await proxy.command('expert-mode on; experimental-mode on; help')}\n${await proxy.master('help')}`;
  expect(commands.split(', ').filter((name) => !new RegExp(`^\\s*${name} `, 'm').test(help))).toEqual([]);
});
