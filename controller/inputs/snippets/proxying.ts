/** Where a request goes, and what the server there gets. */
import type { EditAction, RequestAction } from '../../model/actions.ts';
import { type Condition, all, any, equals, matches, not, present } from '../../model/conditions.ts';
import { escapePattern } from '../../model/path.ts';
import { type Text, type Value, header, request, through, variable } from '../../model/values.ts';
import type { HeaderEdit } from '../../settings/snippets/snippet.ts';
import { REFUSE_DOT_SEGMENTS } from '../actions/rewrites.ts';
import { errorAnswer } from './answers.ts';
import { type Context, accumulated, describe, holderOf, nearest, optionOf } from './contexts.ts';
import { after, escapedPath, escapedTarget, replace, withLeadingSlash } from './escaping.ts';
import { type Lowering, STATE, under } from './lowering.ts';
import type { Destination } from './program.ts';
import { PROXY_HOST, type Stage, type Use, isSet, notEmpty, set } from './variables.ts';

/** The context whose `proxy_pass` holds: an `if` has its location's, but a location does not have its parent's. */
export const passerOf = (context: Context): Context => (context.block.pass ? context : holderOf(context));

/** The location that an `auth_request` for this path goes to. */
export function authLocation(server: Context, target: string): Context | undefined {
  const path = target.replace(/\?.*/, '');
  const length = ({ location }: Context) => {
    if (location?.match.kind === 'exact' && location.match.text === path) return Infinity;
    return location?.match.kind === 'prefix' && path.startsWith(location.match.text) ? location.match.text.length : 0;
  };
  return server.locations.reduce<Context | undefined>(
    (best, each) => (length(each) > (best ? length(best) : 0) ? each : best),
    undefined,
  );
}

export function givenCondition({ variables }: Lowering, { given }: Destination, use: Use): Condition | undefined {
  const tests = given.map(([name, text]) => equals(variables.value([{ variable: name }], use), text));
  return tests.length > 0 ? all(...tests) : undefined;
}

/** The path and query as rewrites have left them. */
export function rewrittenTarget({ variables }: Lowering): Text {
  return [
    withLeadingSlash(escapedPath(variable(variables.uri()))),
    after('?', escapedTarget(variable(variables.args()))),
  ];
}

export function applyRewrites(lowering: Lowering): RequestAction[] {
  if (!lowering.does.change) return [];
  return under(isSet(STATE.changed), [{ do: 'set-target', value: rewrittenTarget(lowering) }, REFUSE_DOT_SEGMENTS]);
}

/** Sets a header, or removes it where its value comes out empty. */
export function setOrRemove(name: string, value: Text): EditAction[] {
  const when = notEmpty(value);
  if (value.length === 0) return [{ do: 'remove-header', name }];
  if (!when) return [{ do: 'set-header', name, value }];
  // The value may read the header that it replaces.
  const kept = variable('header_value');
  return [
    set('header_value', value),
    { do: 'remove-header', name },
    { do: 'add-header', name, value: [kept], when: notEmpty([kept]) },
  ];
}

/** One header of a `more_*` directive. */
export function headerEditActions({ variables }: Lowering, edit: HeaderEdit, stage: Stage): EditAction[] {
  const { name, statuses, types, mode } = edit;
  const read = (field: string): Value =>
    stage === 'response' ? { read: 'response-header', name: field } : header(field);
  const actions: EditAction[] = [];
  const value = variables.text(edit.value, { stage, before: actions });
  if (name.endsWith('*'))
    actions.push({ do: 'remove-headers', pattern: { trusted: `^${escapePattern(name.slice(0, -1).toLowerCase())}` } });
  else if (mode === 'append' && value.length > 0)
    actions.push({ do: 'add-header', name, value, when: notEmpty(value) });
  else actions.push(...setOrRemove(name, value));
  const tests = [
    statuses.length > 0 &&
      any(
        ...statuses.map((status): Condition => ({
          test: 'between',
          value: { read: 'response-status' },
          min: status,
          max: status,
        })),
      ),
    types.length > 0 && matches(read('content-type'), { trusted: `^(${types.map(escapePattern).join('|')}) *(;|$)` }),
    mode === 'replace-only' && present(read(name)),
  ];
  return under(tests.some(Boolean) ? all(...tests) : undefined, actions);
}

export function requestEditActions(lowering: Lowering, context: Context): RequestAction[] {
  return accumulated(context, 'requestEdits').flatMap((edit) => headerEditActions(lowering, edit, 'request'));
}

export function proxyHeaderActions({ program, variables, does }: Lowering, context: Context): RequestAction[] {
  // The template sets headers in every Ingress's location, so nginx lets none of the server's reach it.
  const lines = program.likeNginx ? nearest(context, 'proxyHeaders', true) : accumulated(context, 'proxyHeaders');
  const actions: RequestAction[] = [];
  const seen = new Set<string>();
  // Charts write a header once for each of nginx's two modules, and only the one that is in use sends it.
  const usesGrpc = passerOf(context).block.pass?.grpc ?? (context.inRoute && context.settings.backendHttp2 === true);
  const meant = new Set(lines.flatMap(({ name, grpc }) => (grpc === usesGrpc ? name.toLowerCase() : [])));
  for (const { name, value } of lines.filter((line) => line.grpc === usesGrpc || !meant.has(line.name.toLowerCase()))) {
    const text = variables.text(value, {
      stage: 'request',
      before: actions,
      rawPath: !program.likeNginx && !does.change,
    });
    const again = program.likeNginx && seen.has(name.toLowerCase()) && !/^host$/i.test(name);
    seen.add(name.toLowerCase());
    if (/^host$/i.test(name) && text.length > 0)
      actions.push({ do: 'set-header', name, value: text, when: notEmpty(text) });
    else if (!again) actions.push(...setOrRemove(name, text));
    else if (text.length > 0) actions.push({ do: 'add-header', name, value: text, when: notEmpty(text) });
  }
  const method = optionOf(context, 'method');
  return method ? [...actions, { do: 'set-method', method }] : actions;
}

function targetActions(lowering: Lowering, context: Context, { path, computed }: Destination): RequestAction[] {
  const { variables } = lowering;
  const match = context.location?.match;
  if (path.length === 0) return [];
  const actions: RequestAction[] = [];
  const use: Use = { stage: 'request', before: actions };
  if (computed) {
    const target = variable(variables.temporary(variables.text(path, use), use));
    const value = [withLeadingSlash(escapedTarget(target))];
    return [...actions, { do: 'set-target', value, when: notEmpty([target]) }, REFUSE_DOT_SEGMENTS];
  }
  if (match?.kind !== 'exact' && match?.kind !== 'prefix') return [];
  const rest = through(variable(variables.uri()), replace(`^${escapePattern(match.text)}`, ''));
  const value = [
    ...variables.text(path, use),
    escapedPath(rest),
    after('?', escapedTarget(variable(variables.args()))),
  ];
  // After a `rewrite` with `break`, nginx sends the rewritten path as it is.
  return under(not(isSet(STATE.rewritten)), [{ do: 'set-target', value }, REFUSE_DOT_SEGMENTS]);
}

/** Sends the request where the context's `proxy_pass` says. Without one, nginx looks for a file, and there are none. */
export function passActions(lowering: Lowering, context: Context): RequestAction[] {
  const passer = passerOf(context);
  const destinations = lowering.program.destinations.get(passer.block);
  if (!destinations) {
    if (!passer.location) return [];
    const why = `the location on ${describe(passer.location.place)} has no proxy_pass`;
    return [
      { ...errorAnswer(405, why), when: not(equals(request('method'), 'GET', 'HEAD', 'POST')) },
      errorAnswer(404, why),
    ];
  }
  const actions: RequestAction[] = [];
  const tests = destinations.map((destination) => {
    const { to, authority, place } = destination;
    const when = givenCondition(lowering, destination, { stage: 'request', before: actions });
    const why = `${place ? describe(place) : 'a snippet'} sends it to ${to?.title ?? authority}`;
    actions.push(
      ...under<RequestAction>(when, [
        ...targetActions(lowering, passer, destination),
        ...(passer.inRoute || authority === 'upstream_balancer'
          ? []
          : [{ do: 'set-header', name: 'Host', value: [authority] } as const]),
        ...(authority === 'upstream_balancer' ? [] : [set(PROXY_HOST, [authority])]),
        ...(to ? [{ do: 'use-servers', to, why } as const] : []),
      ]),
    );
    return when;
  });
  const nowhere = errorAnswer(503, 'the variables of its proxy_pass name no server');
  return tests.includes(undefined) ? actions : [...actions, { ...nowhere, when: not(any(...tests)) }];
}
