/** `set`, `if`, `rewrite`, `return` and `break`, which run one after the other ahead of every access check. */
import type { RequestAction } from '../../model/actions.ts';
import { type Condition, all, any, equals, not, present } from '../../model/conditions.ts';
import { type Text, type Value, variable } from '../../model/values.ts';
import { type Block, type Phrase, type Regex, type Statement, literalOf } from '../../settings/snippets/snippet.ts';
import { absolute, errorAnswer, returnActions } from './answers.ts';
import { type Context, describe } from './contexts.ts';
import { after, escapedArgument, escapedComponent, escapedPath } from './escaping.ts';
import { type Lowering, STATE, closedBy, under } from './lowering.ts';
import { groupOf, regexTest } from './patterns.ts';
import { type Use, set } from './variables.ts';

/** A few `set $a $a$a` would otherwise fill the memory. */
const MAX_VARIABLE_LENGTH = 65_536;

type Of<Kind> = Statement & { do: Kind };

function mayStop(statement: Statement): boolean {
  if (statement.do === 'if') return statement.body.script.some(mayStop);
  return (
    statement.do === 'break' ||
    (statement.do === 'rewrite' && (statement.flag === 'last' || statement.flag === 'break'))
  );
}

/** The rewrites after which nginx searches the locations again. */
export function searchesAgain(statement: Statement, inServer: boolean): Statement[] {
  if (statement.do === 'if') return statement.body.script.flatMap((each) => searchesAgain(each, inServer));
  if (statement.do !== 'rewrite') return [];
  return statement.flag === undefined || statement.flag === 'last' || (statement.flag === 'break' && inServer)
    ? [statement]
    : [];
}

/** Whether no request gets past the block's script. */
export function alwaysReturns({ script, limitExcept }: Block): boolean {
  const end = script.findIndex((statement) => statement.do === 'return');
  return end >= 0 && !limitExcept && !script.slice(0, end).some(mayStop);
}

function mayAnswer(statement: Statement): boolean {
  if (statement.do === 'if') return statement.body.script.some(mayAnswer);
  return (
    statement.do === 'return' ||
    (statement.do === 'rewrite' && (statement.flag === 'redirect' || statement.flag === 'permanent'))
  );
}

function assign(name: string, value: Text, { place }: Statement): RequestAction[] {
  const values = value.filter((piece) => typeof piece === 'object');
  if (values.length < 2 && !values[0]?.through?.some(({ apply }) => apply === 'url-encode')) return [set(name, value)];
  const when: Condition = { test: 'longer', value: variable(name), length: MAX_VARIABLE_LENGTH };
  return [set(name, value), { ...errorAnswer(500, `${describe(place)} makes a text that is too long`), when }];
}

export class Script {
  constructor(
    private readonly lowering: Lowering,
    private readonly context: Context,
    /** In the script of an auth request, a `return` answers that request and not the client's. */
    private readonly forAuth = false,
  ) {}

  private get stopped(): string {
    return this.forAuth ? STATE.decided : STATE.stopped;
  }

  actions(block: Block, script = block.script, context = this.context): RequestAction[] {
    const closed = this.lowering.program.closed.get(block);
    if (closed) return [closedBy(closed)];
    let stoppable = false;
    return script.flatMap((statement) => {
      const actions = under(
        stoppable ? not(present(variable(this.stopped))) : undefined,
        this.statement(statement, context),
      );
      stoppable ||= mayStop(statement) || (this.forAuth && mayAnswer(statement));
      return actions;
    });
  }

  private statement(statement: Statement, context: Context): RequestAction[] {
    const { lowering } = this;
    switch (statement.do) {
      case 'set': {
        const actions: RequestAction[] = [];
        const name = lowering.variables.named(statement.name);
        const value = lowering.variables.text(statement.value, { stage: 'request', before: actions });
        actions.push(...assign(name, value, statement));
        if (statement.escaped) actions.push(...assign(name, [escapedComponent(variable(name))], statement));
        return statement.name === 'args' ? [...actions, this.changed()] : actions;
      }
      case 'if':
        return this.branch(statement, context);
      case 'rewrite':
        return this.forAuth ? [closedBy(statement.place)] : this.rewrite(statement, context);
      case 'return':
        if (!this.forAuth) return returnActions(lowering, context, statement);
        return [{ do: 'assume-answer', status: statement.status }, set(STATE.decided, ['1'])];
      case 'break':
        return this.forAuth ? [set(STATE.decided, ['0'])] : this.stop(false);
    }
  }

  private changed(): RequestAction {
    this.lowering.does.change = true;
    return set(STATE.changed, ['1']);
  }

  /** Inside a location, `break` also calls off the search that an earlier `rewrite` has asked for. */
  private stop(searches: boolean): RequestAction[] {
    this.lowering.does.stop = true;
    const stays = !searches && this.context.kind !== 'server';
    return [set(STATE.stopped, ['1']), ...(stays ? [set(STATE.again, [])] : [])];
  }

  private branch(statement: Of<'if'>, outer: Context): RequestAction[] {
    const { variables } = this.lowering;
    const { test, body, place } = statement;
    const actions: RequestAction[] = [];
    const use: Use = { stage: 'request', before: actions };
    const subject = variables.value(test.subject, use);
    const context = outer.branches.get(statement) ?? outer;
    // Of several that hold, only the last one's headers and other descriptions count.
    const inner = outer.branches.size > 0 && !this.forAuth ? [set(STATE.context, [context.id])] : [];
    const script = [...inner, ...this.actions(body, body.script, context)];
    const needs =
      body.script.some(mayAnswer) && !this.forAuth ? `to get past the condition on ${describe(place)}` : undefined;
    let holds: Condition;
    if (test.test === 'matches') holds = this.matching(test.regex, subject, actions);
    else if (test.test === 'true') holds = all(present(subject), not(equals(subject, '', '0')));
    else holds = this.equality(subject, test.value, use);
    const when = test.test !== 'true' && test.negated ? not(holds) : holds;
    return [...actions, { do: 'block', actions: script, when, needs }];
  }

  private equality(subject: Value, phrase: Phrase, use: Use): Condition {
    const { variables } = this.lowering;
    const literal = literalOf(phrase);
    if (literal !== undefined) return any(literal === '' && not(present(subject)), equals(subject, literal));
    const other = variables.temporary(variables.text(phrase, use), use);
    return { test: 'same', value: variable(variables.temporary([subject], use)), variable: other };
  }

  /** Adds what notes the pattern's groups, and returns whether it has matched. */
  private matching(regex: Regex, value: Value, actions: RequestAction[]): Condition {
    const { variables, program } = this.lowering;
    if (program.groups.size === 0 && !regex.names.some(Boolean)) return regexTest(regex, value);
    // The subject may be one of the variables that the groups go into.
    const subject = variable(variables.temporary([value], { stage: 'request', before: actions }));
    const holds = regexTest(regex, subject);
    actions.push(...variables.noCaptures(), ...under(holds, variables.captures(regex, subject)));
    return holds;
  }

  private rewrite(statement: Of<'rewrite'>, context: Context): RequestAction[] {
    const { lowering } = this;
    const { variables, program } = lowering;
    const { regex, flag, place } = statement;
    const [uri, args] = [variables.uri(), variables.args()];
    const actions: RequestAction[] = [];
    const when = this.matching(regex, variable(uri), actions);
    const inner: RequestAction[] = [];
    const { path, query, keepsQuery } = split(statement.to);
    const redirects = flag === 'redirect' || flag === 'permanent';
    const text = (phrase: Phrase, escape = (value: Value) => value) => {
      const known = phrase.filter((piece) => typeof piece !== 'number' || piece <= regex.names.length);
      return variables.text(known, {
        stage: 'request',
        before: inner,
        group: (number) => escape(groupOf(regex, variable(uri), number)),
      });
    };
    const newPath = text(path, redirects ? escapedPath : undefined);
    const newQuery = query && [...text(query, escapedArgument), ...(keepsQuery ? [after('&', variable(args))] : [])];
    if (redirects) {
      const rest = newQuery ? ['?', ...newQuery] : keepsQuery ? [after('?', variable(args))] : [];
      const location = absolute(lowering, context, [...newPath, ...rest], { stage: 'request', before: inner });
      inner.push({
        do: 'redirect',
        bare: program.likeNginx,
        status: flag === 'permanent' ? 301 : 302,
        location,
        why: `${describe(place)} redirects`,
      });
    } else if (program.stock && !program.searchesItself && (flag !== 'break' || this.context.kind === 'server')) {
      inner.push(closedBy(place));
    } else {
      // Each of the two may read the other's old value.
      inner.push(...assign('next_uri', newPath, statement));
      if (newQuery || !keepsQuery) inner.push(...assign(args, newQuery ?? [], statement));
      inner.push(set(uri, [variable('next_uri')]), set(STATE.rewritten, ['1']), this.changed());
      if (flag !== 'break' || this.context.kind === 'server') {
        lowering.does[program.searchesItself ? 'search' : 'reroute'] = true;
        inner.push(set(STATE.again, ['1']));
      }
      if (flag) inner.push(...this.stop(flag === 'last'));
    }
    return [...actions, { do: 'block', actions: inner, when }];
  }
}

/** A replacement's first question mark begins the query, and one at its end drops the client's. */
function split(to: Phrase): { path: Phrase; query: Phrase | undefined; keepsQuery: boolean } {
  const last = to.at(-1);
  const keepsQuery = typeof last !== 'string' || !last.endsWith('?');
  const whole = keepsQuery ? to : [...to.slice(0, -1), last.slice(0, -1)];
  const at = whole.findIndex((piece) => typeof piece === 'string' && piece.includes('?'));
  const piece = whole[at];
  if (typeof piece !== 'string') return { path: whole, query: undefined, keepsQuery };
  const mark = piece.indexOf('?');
  return {
    path: [...whole.slice(0, at), piece.slice(0, mark)],
    query: [piece.slice(mark + 1), ...whole.slice(at + 1)],
    keepsQuery,
  };
}
