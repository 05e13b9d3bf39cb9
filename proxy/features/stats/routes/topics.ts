import { topic } from '../../../core/process/channel.ts';

/** A line of a map and the backend that took its requests. Either can be missing, and is then empty. */
export interface RouteSource {
  key: string;
  /** The line's value. */
  target: string;
  backend: string;
  labels: string[];
  notes: string[];
}

/** What a worker has counted since its last report. */
export interface RouteReport {
  layout: string;
  /** `rows` has pairs of an outcome and the place in `values` at which its row begins. */
  routes: (RouteSource & { rows: number[] })[];
  values: Float64Array;
}

export const ROUTE_REPORT = topic<RouteReport>('stats.routes');
