import type { ConfigChange } from '../../../config/config.ts';
import type { MasterLink } from '../../../core/process/channel.ts';
import type { Stream } from '../../../core/stream.ts';
import type { Entry } from '../../../expressions/patterns/entry.ts';
import { clock } from '../../../io/clock.ts';
import { Timer } from '../../../io/timer.ts';
import { finalStatus } from '../../logs/attempts.ts';
import { Column, measure, outcomeOf } from './measures.ts';
import { type Fact, type RouteSettings, routeSettingsOf } from './section.ts';
import { ROUTE_REPORT, type RouteSource } from './topics.ts';

/** A scrape asks for a report, so this only bounds what a crash of the worker can lose. */
const INTERVAL = 10_000;
const FIRST_ROWS = 64;
const MOST_ROWS = 16_384;

interface Route extends RouteSource {
  /** As in a report. */
  rows: number[];
  /** Nearly all requests of a route end alike, so the last pair of `rows` that was used is kept at hand. */
  lastOutcome: number;
  lastRow: number;
  /** The same key with another backend, where a path has a choice of them. */
  next: Route | undefined;
}

/** One worker's counts by route. A request costs one look-up by its map key and some additions, and builds no text. */
export class RouteCounter {
  settings: RouteSettings | undefined;
  private readonly master: MasterLink;
  private readonly timer = new Timer(this);
  /** By key. */
  private readonly routes = new Map<string, Route>();
  private pending: Route[] = [];
  private values = new Float64Array(0);
  private used = 0;

  constructor(master: MasterLink) {
    this.master = master;
  }

  apply({ config, removed }: ConfigChange): void {
    const settings = routeSettingsOf(config);
    const renamed = removed.some(({ name, description }) => config.backends.get(name)?.description !== description);
    if (settings === this.settings && !renamed) return;
    this.report();
    this.routes.clear();
    this.settings = settings;
  }

  /** Undefined for a request that was looked up in none of the maps. */
  routeOf(stream: Stream): Route | undefined {
    const { routeEntry: entry } = stream;
    if (entry === null || this.settings === undefined) return undefined;
    const backend = stream.hasBackend ? (stream.firstBackend ?? stream.backend).name : '';
    let route = this.routes.get(entry.key);
    while (route !== undefined && route.backend !== backend) route = route.next;
    return route ?? this.addRoute(stream, entry, backend, this.settings);
  }

  count(stream: Stream): void {
    const route = this.routeOf(stream);
    const { settings } = this;
    if (route === undefined || settings === undefined) return;
    const outcome = outcomeOf(stream.request?.method ?? '', finalStatus(stream));
    if (outcome !== route.lastOutcome) {
      route.lastRow = this.rowOf(route, outcome, settings.width);
      route.lastOutcome = outcome;
    }
    const row = route.lastRow;
    const { values } = this;
    values[row + Column.Requests]!++;
    values[row + Column.BytesIn]! += stream.bytesIn;
    values[row + Column.BytesOut]! += stream.bytesOut;
    for (const { measure: name, bounds, start } of settings.histograms) {
      const value = measure(name, stream);
      if (value < 0) continue;
      let bucket = 0;
      while (bucket < bounds.length && value > bounds[bucket]!) bucket++;
      values[row + start + bucket]!++;
      values[row + start + bounds.length + 1]! += value;
    }
  }

  report(): void {
    if (this.settings === undefined || this.used === 0) return;
    const routes = this.pending.map(({ key, target, backend, labels, notes, rows }) => ({
      key,
      target,
      backend,
      labels,
      notes,
      rows: rows.splice(0),
    }));
    for (const route of this.pending) route.lastOutcome = -1;
    this.master.send(ROUTE_REPORT, { layout: this.settings.layout, routes, values: this.values.slice(0, this.used) });
    this.values.fill(0, 0, this.used);
    this.used = 0;
    this.pending = [];
    this.timer.cancel();
  }

  onTimer(): void {
    this.report();
  }

  private addRoute(stream: Stream, { key, value }: Entry, backend: string, { labels, notes }: RouteSettings): Route {
    const read = (fact: Fact): string => fact.read(stream) ?? '';
    const route: Route = {
      key,
      target: value,
      backend,
      labels: labels.map(read),
      notes: notes.map(read),
      rows: [],
      lastOutcome: -1,
      lastRow: 0,
      next: this.routes.get(key),
    };
    this.routes.set(key, route);
    return route;
  }

  private rowOf(route: Route, outcome: number, width: number): number {
    const { rows } = route;
    for (let index = 0; index < rows.length; index += 2) if (rows[index] === outcome) return rows[index + 1]!;
    if (this.used >= MOST_ROWS * width) this.report();
    const row = this.used;
    this.used += width;
    if (this.used > this.values.length) {
      const larger = new Float64Array(Math.min(Math.max(2 * this.used, FIRST_ROWS * width), MOST_ROWS * width));
      larger.set(this.values);
      this.values = larger;
    }
    if (row === 0) this.timer.ensure(clock.now + INTERVAL);
    if (rows.push(outcome, row) === 2) this.pending.push(route);
    return row;
  }
}
