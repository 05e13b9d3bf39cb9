/** An inspection that takes longer than this marks its tenant as slow, for that long. */
const SLOW_MS = 250;
const SLOW_FOR_MS = 60_000;
/** What one tenant may have waiting. */
const MAX_WAITING = 1024;
const MAX_WAITING_BYTES = 32 * 2 ** 20;

interface Tenant<Item> {
  waiting: { item: Item; bytes: number }[];
  bytes: number;
  running: number;
  /** The time that it has had, on a scale that all tenants share. */
  used: number;
}

/**
 * Shares the inspectors' time among tenants. The one that has had least goes next. The last inspector that is free is kept
 * for tenants that have none at work and have not been slow lately, so slow rules and floods hold up only their own.
 */
export class FairQueue<Item> {
  private readonly tenants = new Map<string, Tenant<Item>>();
  private readonly slowUntil = new Map<string, number>();
  /** The `used` of the tenant that went last. A newcomer starts there, so idleness saves nothing up. */
  private clock = 0;

  /** False if the tenant has too much waiting. */
  add(name: string, item: Item, bytes: number): boolean {
    const tenant = this.tenants.get(name) ?? { waiting: [], bytes: 0, running: 0, used: this.clock };
    this.tenants.set(name, tenant);
    if (tenant.waiting.length >= MAX_WAITING || tenant.bytes > MAX_WAITING_BYTES) return false;
    tenant.waiting.push({ item, bytes });
    tenant.bytes += bytes;
    return true;
  }

  /** Call `done` with the milliseconds that the item took. */
  take(forLastInspector: boolean): { item: Item; done: (milliseconds: number) => void } | undefined {
    let next: [string, Tenant<Item>] | undefined;
    for (const entry of this.tenants) {
      const [name, { waiting, running, used }] = entry;
      if (waiting.length === 0 || (forLastInspector && (running > 0 || this.isSlow(name)))) continue;
      if (!next || used < next[1].used) next = entry;
    }
    if (!next) return undefined;
    const [name, tenant] = next;
    const { item, bytes } = tenant.waiting.shift()!;
    tenant.bytes -= bytes;
    tenant.running++;
    this.clock = Math.max(this.clock, tenant.used);
    const done = (milliseconds: number): void => {
      tenant.running--;
      tenant.used += milliseconds;
      if (milliseconds > SLOW_MS) this.slowUntil.set(name, performance.now() + SLOW_FOR_MS);
      if (tenant.running + tenant.waiting.length === 0) this.tenants.delete(name);
    };
    return { item, done };
  }

  private isSlow(name: string): boolean {
    if (performance.now() > (this.slowUntil.get(name) ?? Infinity)) this.slowUntil.delete(name);
    return this.slowUntil.has(name);
  }
}
