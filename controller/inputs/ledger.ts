import { byAge } from './objects/age.ts';

/** In the bytes of `COST`. */
export interface Budgets {
  object: number;
  namespace: number;
}

/** What an object may cost, and which of the two budgets sets that. */
export interface Allowance {
  bytes: number;
  setBy: keyof Budgets;
}

/** Builds an object, and returns its cost. Past the allowance it closes the object instead, and may stop counting. */
export type Build = (id: string, allowance: Allowance) => number;

interface Entry {
  id: string;
  age: string;
  account: Account;
  /** What it counts for. Zero for an object that was refused. */
  charged: number;
  /** The least that a refused object needs. */
  refused: { needs: number; by: keyof Budgets } | undefined;
}

interface Account {
  namespace: string;
  entries: Set<Entry>;
  total: number;
  /** Whether the namespace's budget has a say in some object's allowance. */
  tight: boolean;
}

/**
 * Shares each namespace's budget among its objects, the oldest first. The outcome depends only on the objects as they
 * are, not on the order in which they changed. While a namespace has room, a change looks at no other object.
 */
export class Ledger {
  private readonly entries = new Map<string, Entry>();
  private readonly accounts = new Map<string, Account>();
  private readonly touched = new Map<Account, Set<Entry>>();

  /** The object is new or has changed, so the next `settle` builds it. */
  touch(id: string, namespace: string, age: string): void {
    this.remove(id);
    const account = this.accounts.get(namespace) ?? { namespace, entries: new Set(), total: 0, tight: false };
    const entry: Entry = { id, age, account, charged: 0, refused: undefined };
    this.accounts.set(namespace, account);
    this.entries.set(id, entry);
    account.entries.add(entry);
    this.unbuilt(account).add(entry);
  }

  remove(id: string): void {
    const entry = this.entries.get(id);
    if (!entry) return;
    const { account } = entry;
    this.entries.delete(id);
    account.entries.delete(entry);
    account.total -= entry.charged;
    this.unbuilt(account).delete(entry);
  }

  settle(budgets: Budgets, build: Build): void {
    for (const [account, unbuilt] of this.touched) {
      this.touched.delete(account);
      const hasRoom = () => !account.tight && account.total + budgets.object <= budgets.namespace;
      for (const entry of unbuilt) {
        if (!hasRoom()) break;
        charge(entry, { bytes: budgets.object, setBy: 'object' }, build);
        unbuilt.delete(entry);
      }
      if (!hasRoom()) share(account, unbuilt, budgets, build);
      if (account.entries.size === 0) this.accounts.delete(account.namespace);
    }
  }

  private unbuilt(account: Account): Set<Entry> {
    const entries = this.touched.get(account) ?? new Set();
    this.touched.set(account, entries);
    return entries;
  }
}

function charge(entry: Entry, allowance: Allowance, build: Build): void {
  const cost = build(entry.id, allowance);
  const fits = cost <= allowance.bytes;
  entry.account.total += (fits ? cost : 0) - entry.charged;
  entry.charged = fits ? cost : 0;
  entry.refused = fits ? undefined : { needs: cost, by: allowance.setBy };
}

/** Goes through the whole namespace, and builds only the objects whose outcome may differ from the last. */
function share(account: Account, unbuilt: Set<Entry>, budgets: Budgets, build: Build): void {
  let left = budgets.namespace;
  for (const entry of [...account.entries].sort(byAge)) {
    const allowance: Allowance =
      left < budgets.object ? { bytes: left, setBy: 'namespace' } : { bytes: budgets.object, setBy: 'object' };
    const { refused } = entry;
    const holds = refused
      ? refused.needs > allowance.bytes && refused.by === allowance.setBy
      : entry.charged <= allowance.bytes;
    if (!holds || unbuilt.has(entry)) charge(entry, allowance, build);
    left -= entry.charged;
  }
  account.tight = left < budgets.object;
}
