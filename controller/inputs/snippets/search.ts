/** nginx's choice of a location. The listener has chosen among the Ingress rules, so only that rule competes here. */
import type { RequestAction } from '../../model/actions.ts';
import { type Condition, all, any, equals, not, present } from '../../model/conditions.ts';
import { comparablePath } from '../../model/path.ts';
import { type Value, request, variable } from '../../model/values.ts';
import type { Regex } from '../../settings/snippets/snippet.ts';
import { absolute } from './answers.ts';
import { type Context, SERVER_ID, describe } from './contexts.ts';
import { after, comparable } from './escaping.ts';
import { type Lowering, STATE, under } from './lowering.ts';
import { regexTest } from './patterns.ts';
import { set } from './variables.ts';

/** A request that the proxy makes by itself, as to an auth service, has been through no look-up. */
export const IS_FROM_CLIENT = present(request('matchedPath'));
const UNDECIDED = equals(variable(STATE.context), SERVER_ID);

interface Prefix {
  context: Context;
  text: string;
  final: boolean;
  /** Undefined where it is known to match. */
  test: Condition | undefined;
}

const choose = (context: Context, when?: Condition): RequestAction =>
  set(STATE.context, [context.id], all(UNDECIDED, when));

export class Search {
  private readonly path: Value;

  constructor(private readonly lowering: Lowering) {
    const { program, variables } = lowering;
    this.path = program.searchesItself ? comparable(variable(variables.uri())) : request('matchedPath');
  }

  /** Leaves the id of the request's location in its variable, unless it is in one already. */
  actions(): RequestAction[] {
    const { server, route } = this.lowering.program;
    if (!this.lowering.hasChoices) return this.routeCaptures();
    return [
      ...(server.locations.length > 0 ? [choose(route, not(IS_FROM_CLIENT))] : []),
      ...this.firm(server),
      ...this.byPrefix(server),
      choose(route),
    ];
  }

  /** What ends the search at once: an exact path, a prefix with `^~`, or a pattern. */
  private firm(parent: Context): RequestAction[] {
    const { server, route, path } = this.lowering.program;
    const actions = parent.locations.flatMap((context) => {
      const match = context.location?.match;
      return match?.kind === 'exact' ? choose(context, equals(this.path, comparablePath(match.text))) : [];
    });
    if (parent === server && (path.kind === 'exact' || (path.kind === 'prefix' && path.text !== '/'))) {
      // ingress-nginx gives a Prefix rule an exact location too.
      actions.push(
        ...under(all(UNDECIDED, path.kind === 'prefix' && equals(this.path, path.text)), this.inside(route)),
      );
    }
    actions.push(...parent.locations.flatMap((context) => this.slashRedirect(context)));
    for (const [{ context, final }, longest] of this.prefixes(parent)) {
      actions.push(...under(all(UNDECIDED, longest), final ? this.inside(context) : this.firm(context)));
    }
    const byPattern = (context: Context) => {
      const match = context.location?.match;
      return match?.kind === 'regex' ? this.pattern(context, match.regex) : [];
    };
    // The ConfigMap's server-snippet comes after the Ingress's locations.
    const late = ({ location }: Context) => parent === server && location?.place.origin?.object.kind === 'ConfigMap';
    return [
      ...actions,
      ...parent.locations.filter((context) => !late(context)).flatMap(byPattern),
      ...(parent === server && path.kind === 'regex'
        ? under(UNDECIDED, [...this.routeCaptures(), ...this.inside(route)])
        : []),
      ...parent.locations.filter(late).flatMap(byPattern),
    ];
  }

  private byPrefix(parent: Context): RequestAction[] {
    return this.prefixes(parent).flatMap(([{ context, final }, longest]) =>
      final ? [] : under(all(UNDECIDED, longest), [...this.byPrefix(context), choose(context)]),
    );
  }

  /** The request is in this location, or in one inside it. */
  private inside(context: Context): RequestAction[] {
    return [...this.firm(context), ...this.byPrefix(context), choose(context)];
  }

  /** Each prefix with the condition that it is the longest one that matches. */
  private prefixes(parent: Context): [Prefix, Condition][] {
    const { server, route, path } = this.lowering.program;
    const prefixes = parent.locations.flatMap((context): Prefix[] => {
      const match = context.location?.match;
      if (match?.kind !== 'prefix') return [];
      const text = comparablePath(match.text);
      return [{ context, text, final: match.final, test: { test: 'begins', value: this.path, texts: [text] } }];
    });
    if (parent === server && (path.kind === 'prefix' || path.kind === 'begin')) {
      const text = path.kind === 'prefix' ? path.text.replace(/\/?$/, '/') : path.text;
      prefixes.push({ context: route, text, final: false, test: undefined });
    }
    const sorted = prefixes.sort((a, b) => b.text.length - a.text.length);
    const known = sorted.findIndex(({ test }) => !test);
    const reachable = known < 0 ? sorted : sorted.slice(0, known + 1);
    return reachable.map((prefix, index) => {
      const texts = reachable.slice(0, index).flatMap(({ text }) => (text.startsWith(prefix.text) ? text : []));
      return [prefix, all(prefix.test, texts.length > 0 && not({ test: 'begins', value: this.path, texts }))];
    });
  }

  /** A pattern is tried on the path as nginx reads it, and also as the most lenient pod would. */
  private pattern(context: Context, regex: Regex): RequestAction[] {
    const { variables } = this.lowering;
    const uri = variable(variables.uri());
    const holds = any(
      regexTest(regex, uri),
      all(!this.lowering.program.searchesItself && { test: 'unusual-path' }, regexTest(regex, this.path)),
    );
    const captures = under(regexTest(regex, uri), variables.captures(regex, uri));
    return under(all(UNDECIDED, holds), [...captures, ...this.inside(context)]);
  }

  private routeCaptures(): RequestAction[] {
    const { variables, program } = this.lowering;
    const regex = program.routePattern;
    if (!regex || (program.groups.size === 0 && !regex.names.some(Boolean))) return [];
    const uri = variable(variables.uri());
    return under(regexTest(regex, uri), variables.captures(regex, uri));
  }

  /** nginx sends `/app` on to `/app/` where that is a location with a `proxy_pass`. */
  private slashRedirect(context: Context): RequestAction[] {
    const { location, block, parent } = context;
    if (location?.match.kind !== 'prefix' || !block.pass || !/.\/$/.test(location.match.text)) return [];
    const { text } = location.match;
    const bare = comparablePath(text).slice(0, -1);
    const { path } = this.lowering.program;
    const taken = parent?.locations.some(
      (other) => other.location?.match.kind === 'prefix' && other.location.match.text === bare,
    );
    if (taken || (!context.inRoute && parent?.kind !== 'location' && path.kind === 'begin' && path.text === bare))
      return [];
    const target = [encodeURI(text), after('?', variable(this.lowering.variables.args()))];
    const to = absolute(this.lowering, context, target, { stage: 'request', before: [] });
    const why = `the location on ${describe(location.place)} ends in a slash`;
    return under(all(UNDECIDED, equals(this.path, bare)), [
      choose(context),
      { do: 'redirect', status: 301, location: to, why },
    ]);
  }
}
