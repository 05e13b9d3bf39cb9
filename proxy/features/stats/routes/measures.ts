import type { Stream } from '../../../core/stream.ts';
import { activeTime } from '../../../expressions/format/timers.ts';
import { connectTime, headTime, totalTime } from '../../logs/attempts.ts';

/** What a histogram can observe. Times are read in milliseconds, and written in seconds. */
export const MEASURES = ['time', 'connect-time', 'head-time', 'server-time', 'bytes-in', 'bytes-out'] as const;

export type Measure = (typeof MEASURES)[number];

export const unitOf = (measure: Measure): number => (measure.endsWith('time') ? 1000 : 1);

/** Gives -1 where the stream has nothing to observe. */
export function measure(name: Measure, stream: Stream): number {
  switch (name) {
    case 'time':
      return activeTime(stream);
    case 'connect-time':
      return connectTime(stream);
    case 'head-time':
      return headTime(stream);
    case 'server-time':
      return totalTime(stream);
    case 'bytes-in':
      return stream.bytesIn;
    case 'bytes-out':
      return stream.bytesOut;
  }
}

/** A series is a row of numbers that begins with these. Its histograms follow. */
export const enum Column {
  Requests,
  BytesIn,
  BytesOut,
  FirstHistogram,
}

/** From `start`, a row has one count for each bound, one for what is above them all, and the sum. */
export interface Histogram {
  name: string;
  measure: Measure;
  /** In the unit in which the measure is read. */
  bounds: readonly number[];
  start: number;
}

export const endOf = ({ start, bounds }: Histogram): number => start + bounds.length + 2;

/** Every series has this one. Its bounds are the usual ones of Prometheus. */
export const DURATION: Histogram = {
  name: 'duration',
  measure: 'time',
  bounds: [5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000],
  start: Column.FirstHistogram,
};

/** A client chooses the method freely, so all but these count as one. */
const METHODS = ['other', 'GET', 'POST', 'HEAD', 'PUT', 'DELETE', 'PATCH', 'OPTIONS', 'CONNECT', 'TRACE'];

/** One number for a method and a status. */
export function outcomeOf(method: string, status: number): number {
  return (method === 'GET' ? 1 : Math.max(METHODS.indexOf(method), 0)) * 1000 + status;
}

/** What an outcome counts as when there is no room for it: any method, and the class of its status. */
export const coarse = (outcome: number): number => Math.floor((outcome % 1000) / 100);

export function describeOutcome(outcome: number): { method: string; status: string } {
  const status = outcome % 1000;
  return { method: METHODS[Math.floor(outcome / 1000)] ?? 'other', status: status < 10 ? `${status}xx` : `${status}` };
}
