import type { Config } from '../../../config/config.ts';
import { coarse } from './measures.ts';
import { type RouteSettings, routeSettingsOf } from './section.ts';
import type { RouteReport, RouteSource } from './topics.ts';

/** A client chooses methods and, with a server's help, statuses. This keeps it from using up the tenant's room. */
const MOST_OF_A_ROUTE = 64;
/** Without scrapes, deleted routes are still looked for this often, in milliseconds. */
const PRUNE_INTERVAL = 60_000;
/** Stands for every label but the tenant's in the series that take what has no room. */
const OTHER = '(other)';

/** The series of one set of labels, by outcome. */
export interface Labelled {
  labels: readonly string[];
  notes: readonly string[];
  series: Map<number, number[]>;
}

interface Tenant {
  routes: Map<string, Route>;
  seriesCount: number;
  overflow: Labelled;
}

interface Route extends Labelled {
  id: string;
  tenant: Tenant;
  /** How many sources have these labels. */
  holders: number;
}

type Source = Pick<RouteSource, 'key' | 'target' | 'backend'> & { route: Route };

/** The master's totals by route, of all workers past and present. */
export class RouteTotals {
  private readonly tenants = new Map<string, Tenant>();
  private readonly sources = new Map<string, Source>();
  private layout: string | undefined;
  private seriesCount = 0;
  private prunedAt = performance.now();

  apply(config: Config): void {
    const layout = routeSettingsOf(config)?.layout;
    if (layout !== this.layout) this.clear();
    this.layout = layout;
  }

  clear(): void {
    this.tenants.clear();
    this.sources.clear();
    this.seriesCount = 0;
  }

  absorb({ layout, routes, values }: RouteReport, config: Config): void {
    const settings = routeSettingsOf(config);
    if (settings?.layout !== layout) return;
    if (performance.now() - this.prunedAt > PRUNE_INTERVAL) this.prune(config, settings);
    for (const source of routes) {
      const route = this.routeOf(source);
      for (let index = 0; index < source.rows.length; index += 2) {
        const [outcome = 0, row = 0] = source.rows.slice(index, index + 2);
        const series = this.seriesOf(route, outcome, settings);
        for (let column = 0; column < series.length; column++) series[column]! += values[row + column]!;
      }
    }
  }

  /** A copy, which stays the same while a slow client reads it. */
  snapshot(config: Config): Labelled[] {
    const settings = routeSettingsOf(config);
    if (settings) this.prune(config, settings);
    return [...this.tenants.values()]
      .flatMap(({ routes, overflow }) => [...routes.values(), overflow])
      .filter(({ series }) => series.size > 0)
      .map(({ labels, notes, series }) => ({
        labels,
        notes,
        series: new Map(Array.from(series, ([outcome, row]) => [outcome, row.slice()])),
      }));
  }

  private routeOf({ key, target, backend, labels, notes }: RouteSource): Route {
    const [name = ''] = labels;
    const id = labels.join('\n');
    const tenant = this.tenants.get(name) ?? this.addTenant(name, labels, notes);
    const route = tenant.routes.get(id) ?? { id, tenant, labels, notes, series: new Map(), holders: 0 };
    tenant.routes.set(id, route);
    route.notes = notes;
    route.holders++;
    const sourceId = `${backend} ${key}`;
    const before = this.sources.get(sourceId);
    this.sources.set(sourceId, { key, target, backend, route });
    if (before) this.release(before.route);
    return route;
  }

  private addTenant(name: string, labels: readonly string[], notes: readonly string[]): Tenant {
    const overflow: Labelled = {
      labels: labels.map((label, index) => (index === 0 ? label : OTHER)),
      notes: notes.map(() => ''),
      series: new Map(),
    };
    const tenant: Tenant = { routes: new Map(), seriesCount: 0, overflow };
    this.tenants.set(name, tenant);
    return tenant;
  }

  /** A tenant may hold only as many series as are still free. So one alone gets half, and leaves half for the others. */
  private seriesOf(route: Route, outcome: number, { maxSeries, width }: RouteSettings): number[] {
    const { tenant, series } = route;
    const wanted = series.has(outcome) || series.size < MOST_OF_A_ROUTE ? outcome : coarse(outcome);
    const known = series.get(wanted);
    if (known) return known;
    const fits = tenant.seriesCount < maxSeries - this.seriesCount;
    if (fits) {
      tenant.seriesCount++;
      this.seriesCount++;
    }
    const [holder, key] = fits ? [series, wanted] : [tenant.overflow.series, coarse(outcome)];
    const row = holder.get(key) ?? Array.from({ length: width }, () => 0);
    holder.set(key, row);
    return row;
  }

  private release(route: Route): void {
    if (--route.holders > 0) return;
    const { tenant, series, id, labels } = route;
    tenant.routes.delete(id);
    tenant.seriesCount -= series.size;
    this.seriesCount -= series.size;
    if (tenant.routes.size === 0) this.tenants.delete(labels[0] ?? '');
  }

  /** Drops the routes whose line or backend has gone, or whose line now names another backend. */
  private prune({ backends }: Config, { maps }: RouteSettings): void {
    this.prunedAt = performance.now();
    const targets = new Map<string, string[]>([['', ['']]]);
    for (const { key } of this.sources.values()) if (key !== '') targets.set(key, []);
    for (const { entries } of targets.size > 1 ? maps : []) {
      for (const { key, value } of entries) targets.get(key)?.push(value);
    }
    for (const [id, { key, target, backend, route }] of this.sources) {
      const leadsHere = (now: string): boolean => now === target || now === backend || !backends.has(now);
      if (targets.get(key)?.some(leadsHere) && (backend === '' || backends.has(backend))) continue;
      this.sources.delete(id);
      this.release(route);
    }
  }
}
