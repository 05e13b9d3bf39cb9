import type { RequestAction } from '../../model/actions.ts';
import { type Condition, all, equals } from '../../model/conditions.ts';
import { variable } from '../../model/values.ts';
import type { Place } from '../../settings/snippets/snippet.ts';
import { CLOSED } from '../actions/closed.ts';
import { type Context, describe } from './contexts.ts';
import type { Program } from './program.ts';
import { Variables } from './variables.ts';

/** The variables in which a request's progress through the snippets is kept. */
export const STATE = {
  /** The id of the context that it is in. */
  context: 'context',
  /** A `break` or a `rewrite` with a flag has ended the script. */
  stopped: 'stopped',
  /** `uri` or `args` is no longer what the request has. */
  changed: 'changed',
  /** A `rewrite` has changed the path. */
  rewritten: 'rewritten',
  /** The locations must be searched again. */
  again: 'again',
  /** The response is the text of a `return`. */
  text: 'text',
  /** The response comes from a server. */
  proxied: 'proxied',
  /** The script of an auth request has answered it. */
  decided: 'decided',
};

type Step = { do: string; when?: Condition; needs?: string };
type Block<Action> = { do: 'block'; actions: readonly Action[]; when?: Condition };

/** The actions under a condition, or as they are without one. */
export function under<Action extends Step>(when: Condition | undefined, actions: Action[]): (Action | Block<Action>)[] {
  const [first] = actions;
  if (!when || !first) return actions;
  // A block takes a rule of its own. `explain` leaves out what a block needs if the request does not enter it.
  if (actions.length === 1 && !first.needs) return [{ ...first, when: all(when, first.when) }];
  return [{ do: 'block', actions, when }];
}

export function closedBy(place: Place): RequestAction {
  return { ...CLOSED, why: `${describe(place)} cannot be honoured, so it is closed` };
}

/** What the steps that turn one program into actions share. */
export class Lowering {
  readonly variables: Variables;
  /** Whether a request can be in more than one context. */
  readonly hasChoices: boolean;
  /** What the actions made so far do. The later ones prepare only for that. */
  readonly does = { reroute: false, search: false, change: false, stop: false, answerWithText: false };

  constructor(readonly program: Program) {
    this.variables = new Variables(program);
    this.hasChoices =
      program.contexts.some(({ kind }) => kind === 'location' || kind === 'if') ||
      program.server.block.script.length > 0;
  }

  isIn(contexts: Context[]): Condition {
    return equals(variable(STATE.context), ...contexts.map(({ id }) => id));
  }

  /** Makes the actions of each context, where the request is known to be in one of them. Those that come out alike are shared. */
  inEach<Action extends Step>(contexts: Context[], make: (context: Context) => Action[]): (Action | Block<Action>)[] {
    const groups = new Map<string, { actions: Action[]; members: Context[] }>();
    for (const context of contexts) {
      const actions = make(context);
      const key = contexts.length > 1 ? JSON.stringify(actions) : '';
      const group = groups.get(key) ?? { actions, members: [] };
      group.members.push(context);
      groups.set(key, group);
    }
    return [...groups.values()].flatMap(({ actions, members }) =>
      under(groups.size > 1 ? this.isIn(members) : undefined, actions),
    );
  }
}
