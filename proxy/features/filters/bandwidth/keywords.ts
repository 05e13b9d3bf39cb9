import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { isLeftOut } from '../../../core/filter.ts';
import { type Action, Verdict } from '../../../core/rule.ts';
import { compileExpression } from '../../../expressions/compile.ts';
import type { Evaluate } from '../../../expressions/sample.ts';
import type { Direction } from '../../../protocols/http/message.ts';
import { compileAmount } from '../../rules/amount.ts';
import { keyOf } from '../../tables/keys.ts';
import { fieldOf } from '../../tables/layout.ts';
import { requireTable } from '../../tables/references.ts';
import type { BandwidthLimit } from '../settings.ts';
import { OwnBudget, SharedBudget } from './budget.ts';
import { type Lane, Pacer } from './pacer.ts';

function compileShared(lane: Lane, bytes: number, key: string, name: string, scope: Scope): BandwidthLimit['budget'] {
  const rate = lane.direction === 'request' ? 'bytes_in_rate' : 'bytes_out_rate';
  const field = fieldOf(rate);
  scope.phase = lane.direction === 'request' ? 'httpRequest' : 'httpResponse';
  const { evaluate } = compileExpression(key, scope);
  scope.link((config) => {
    if (!requireTable(config, name).stored.some(({ type }) => type === rate))
      throw new ConfigError(`the stick table '${name}' must store '${rate}' for this filter`);
  });
  return (stream) => {
    const { tables } = stream.runtime;
    const table = tables.get(name);
    const text = table && keyOf(table.config, evaluate(stream));
    if (!table || text === undefined) return null;
    const entry = tables.obtain(table, text);
    // In a full table the stream is held to the limit on its own.
    return entry
      ? new SharedBudget(stream, { table, entry }, field, bytes)
      : new OwnBudget(bytes, table.layout.find(field)?.period ?? 1000);
  };
}

function parseLimit(args: Args, scope: Scope, direction: Direction): BandwidthLimit {
  const name = args.next('a name');
  const sizes = { 'default-limit': 0, limit: 0, 'min-size': 0 };
  const words = { key: '', table: scope.proxy!.name };
  let usualPeriod = 0;
  while (!args.done) {
    const option = args.oneOf(['default-limit', 'default-period', 'limit', 'key', 'table', 'min-size']);
    if (option === 'default-period') usualPeriod = args.time();
    else if (option === 'key' || option === 'table') words[option] = args.next(`a ${option}`);
    else sizes[option] = args.size();
  }
  const lane = { direction, minSize: sizes['min-size'] };
  const usualBytes = sizes['default-limit'];
  if (sizes.limit && words.key && !usualBytes && !usualPeriod)
    return { name, lane, shared: true, budget: compileShared(lane, sizes.limit, words.key, words.table, scope) };
  if (usualBytes && usualPeriod && !sizes.limit && !words.key)
    return {
      name,
      lane,
      shared: false,
      budget: (_stream, bytes, period) => new OwnBudget(bytes || usualBytes, period || usualPeriod),
    };
  throw new ConfigError(
    "a bandwidth filter needs either 'default-limit' and 'default-period', or 'limit' and 'key', and no zero",
  );
}

function filterKeyword(word: string, direction: Direction): ProxyKeyword {
  return {
    name: `filter ${word}`,
    args: '<name> default-limit <size> default-period <time>|limit <size> key <expression> [table <table>] [min-size <size>]',
    where: 'fb',
    doc: `Declares a limit on the rate of ${direction} data, for each stream or each key, that \`set-bandwidth-limit\` turns on.`,
    parse(proxy, args, scope) {
      const declared = parseLimit(args, scope, direction);
      const limit: BandwidthLimit = {
        ...declared,
        budget: (...given) => (isLeftOut(proxy, word, direction) ? null : declared.budget(...given)),
      };
      const { bandwidthLimits } = proxy.filterSettings;
      if (bandwidthLimits.some(({ name }) => name === limit.name))
        throw new ConfigError(`another bandwidth filter is already named '${limit.name}'`);
      proxy.filterSettings = { ...proxy.filterSettings, bandwidthLimits: [...bandwidthLimits, limit] };
    },
  };
}

export const BANDWIDTH_KEYWORDS = [filterKeyword('bwlim-in', 'request'), filterKeyword('bwlim-out', 'response')];

function compileSetLimit(args: Args, scope: Scope): Action {
  const name = args.next('the name of a filter');
  const proxy = scope.proxy!;
  // The filter's line may come after the rule's.
  const find = (): BandwidthLimit | undefined =>
    proxy.filterSettings.bandwidthLimits.find((each) => each.name === name);
  const inResponse = scope.phase === 'tcpResponse' || scope.phase === 'httpResponse';
  const amounts: Partial<Record<'limit' | 'period', Evaluate<number>>> = {};
  while (!args.atCondition) {
    const option = args.oneOf(['limit', 'period']);
    amounts[option] = compileAmount(args, scope, option === 'limit' ? 'size' : 'time');
  }
  scope.link(() => {
    const limit = find();
    if (!limit) throw new ConfigError(`this section has no 'bwlim-in' or 'bwlim-out' filter named '${name}'`);
    if (inResponse && limit.lane.direction === 'request')
      throw new ConfigError(`'${name}' limits the request, so it must be turned on by a request rule`);
    if (limit.shared && (amounts.limit || amounts.period))
      throw new ConfigError(`'${name}' is shared by key, so a rule cannot change its limit or period`);
  });
  return (stream) => {
    const limit = find()!;
    const budget = limit.budget(stream, amounts.limit?.(stream), amounts.period?.(stream));
    if (budget) Pacer.pace(stream, limit.lane, budget);
    return Verdict.Next;
  };
}

const RATE_LANE: Lane = { direction: 'response', minSize: 0 };

export const BANDWIDTH_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'set-bandwidth-limit',
    args: '<filter> [limit <size>|<expression>] [period <time>|<expression>]',
    sets: ['tcpRequest', 'httpRequest', 'tcpResponse', 'httpResponse'],
    doc: 'Turns on a `bwlim-in` or `bwlim-out` filter of this section for the stream.',
    compile: compileSetLimit,
  },
  {
    name: 'x-limit-rate',
    args: '<bytes a second> [after <size>]',
    sets: ['httpResponse'],
    doc: "Paces the response's body, once the bytes of `after` have passed.",
    compile(args) {
      const bytes = args.size();
      if (bytes === 0) throw new ConfigError('the rate must be above zero');
      const freeBytes = args.accept('after') ? args.size() : 0;
      return (stream) => {
        Pacer.pace(stream, RATE_LANE, new OwnBudget(bytes, 1000, freeBytes));
        return Verdict.Next;
      };
    },
  },
];
