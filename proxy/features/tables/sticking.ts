import type { ProxyKeyword } from '../../config/keywords.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import { appendRule, type Rule, type RuleSet, Verdict } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import { compileCondition, compileExpression } from '../../expressions/compile.ts';
import { hasTarget, ignoresPersistence, preferServer, serverKey } from '../backends/persistence/sticking.ts';
import { readField } from './counters.ts';
import { inTurn } from './implied-rules.ts';
import { keyOf } from './keys.ts';
import { SERVER_ID } from './layout.ts';
import { noteUse, referToTable, useOf } from './references.ts';
import type { Table } from './table.ts';
import { stateOf } from './tracking.ts';

const MAX_STORES = 8;

type Step = (stream: Stream, table: Table, key: string) => void;

function match(stream: Stream, table: Table, key: string): void {
  if (hasTarget(stream) || ignoresPersistence(stream) || !table.get(key)) return;
  const entry = stream.runtime.tables.obtain(table, key)!;
  const id = readField({ table, entry }, SERVER_ID);
  preferServer(stream, { id, key: entry.serverKey || undefined }, table.config.serverKey);
}

/** Of the rules of one side that name the same table, only the first that finds a key counts. */
function remember(stream: Stream, table: Table, key: string): void {
  const stores = (stateOf(stream).stores ??= []);
  const inResponse = stream.connectedAt >= 0;
  const taken = stores.some((store) => store.table === table && store.inResponse === inResponse);
  if (!taken && stores.length < MAX_STORES) stores.push({ table, key, inResponse });
}

function stickKeyword(name: string, doc: string, set: RuleSet, steps: readonly Step[]): ProxyKeyword {
  return {
    name,
    args: '<key> [table <table>] [if|unless <condition>]',
    where: 'b',
    doc,
    parse(proxy, args, scope) {
      scope.phase = set;
      const { evaluate } = compileExpression(args.next('the expression for a key'), scope);
      const tableName = args.accept('table') ? args.next('the name of a table') : proxy.name;
      const findTable = referToTable(tableName, scope);
      noteUse(scope)!.sticksIn.add(tableName);
      const run = (stream: Stream): Verdict => {
        const table = findTable(stream);
        const key = table && keyOf(table.config, evaluate(stream));
        if (table && key !== undefined) for (const step of steps) step(stream, table, key);
        return Verdict.Next;
      };
      const action = steps.includes(match) ? inTurn(run) : run;
      appendRule(proxy, set, { action, condition: compileCondition(args, scope), place: scope.place });
    },
  };
}

export const STICK_KEYWORDS: readonly ProxyKeyword[] = [
  stickKeyword('stick match', 'Prefers the server that a table holds for this key.', 'stickRequest', [match]),
  stickKeyword('stick store-request', 'Stores the server under a key from the request.', 'stickRequest', [remember]),
  stickKeyword('stick store-response', 'Stores the server under a key from the response.', 'stickResponse', [remember]),
  stickKeyword('stick on', 'Both `stick match` and `stick store-request`.', 'stickRequest', [match, remember]),
];

function store(stream: Stream): Verdict {
  const { tables } = stream.runtime;
  const server = stream.server!;
  for (const { table, key } of stream.tableState!.stores!) {
    const entry = tables.obtain(table, key);
    if (!entry) continue;
    tables.set(table, entry, SERVER_ID, server.id);
    tables.setServerKey(table, entry, serverKey(server, table.config.serverKey));
  }
  return Verdict.Next;
}

const storeInTurn = inTurn(store);

const STORE: Omit<Rule, 'place'> = {
  condition: (stream) =>
    !!stream.tableState?.stores && !!stream.server?.config.options.stick && stream.serviceName === null,
  // A new choice must be known to every worker before the client can act on the response.
  action(stream) {
    const isKnown = stream.tableState!.stores!.every(({ table, key }) => {
      const entry = table.get(key);
      const sameKey = entry?.serverKey === serverKey(stream.server!, table.config.serverKey);
      return sameKey && readField({ table, entry }, SERVER_ID) === stream.server!.id;
    });
    if (!isKnown) return storeInTurn(stream);
    for (const { table, key } of stream.tableState!.stores!) stream.runtime.tables.obtain(table, key);
    return Verdict.Next;
  },
};

/** The keys that were remembered are stored once the server has answered, after the last `stick` rule. */
export function addStoreRule(proxy: ProxyConfig): void {
  if (useOf(proxy)?.sticksIn.size) appendRule(proxy, 'stickResponse', { ...STORE, place: proxy.place });
}
