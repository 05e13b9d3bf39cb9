import { NOWHERE, type ValueType } from '../values.ts';

export interface Traits {
  /** A bad value closes the route, because the setting keeps some clients out. */
  protects?: boolean;
  /** It has no effect unless one of these settings is on. */
  needs?: string[];
  /** Values from several places add up instead of replacing each other. */
  adds?: boolean;
  /** Of several ConfigMap keys that set it, the largest value holds. */
  largest?: boolean;
  /** No report shows its value. */
  secret?: boolean;
  /** Stock HAProxy cannot do it. */
  extension?: boolean;
  /** What stock HAProxy leaves undone, where it can do a part. */
  stockGap?: string;
  /** It may also be written on a Service. */
  service?: boolean;
  /** The value reaches the proxy as it was written, so only the proxy can tell whether it is valid. */
  raw?: boolean;
}

export interface Setting<T> extends Traits {
  type: ValueType<T>;
  doc: string;
  /** As a user would write it. */
  defaultText: string | undefined;
  defaultValue: T;
}

export function setting<T>(type: ValueType<T>, defaultText: string, doc: string, traits?: Traits): Setting<T> {
  return { ...traits, type, doc, defaultText, defaultValue: type.parse(defaultText, NOWHERE) };
}

export function optional<T>(type: ValueType<T>, doc: string, traits?: Traits): Setting<T | undefined> {
  return { ...traits, type, doc, defaultText: undefined, defaultValue: undefined };
}
