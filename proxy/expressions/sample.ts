import type { Documented } from '../config/keywords.ts';
import type { Scope } from '../config/scope.ts';
import type { Condition } from '../core/rule.ts';
import type { Stream } from '../core/stream.ts';
import type { IpAddress } from '../io/ip.ts';

/** A 64-bit integer. It is a bigint only beyond the safe range, so equal values are `===`. */
export type Integer = number | bigint;

/** A `str` holds one byte a character. */
export type Sample = boolean | Integer | IpAddress | string | Buffer;

export interface SampleOf {
  bool: boolean;
  sint: Integer;
  addr: IpAddress;
  str: string;
  bin: Buffer;
  any: Sample;
}

export type SampleType = keyof SampleOf;

/** Undefined where there is no sample. */
export type Evaluate<T = Sample> = (stream: Stream) => T | undefined;

/** The earliest moment at which a fetch has a value, so that a use before it can be warned of. */
export type Needs = 'nothing' | 'connection' | 'session' | 'request' | 'backend' | 'server' | 'response' | 'end';

export interface Fetcher<T = Sample> {
  evaluate: Evaluate<T>;
  /** For a fetch with several values, such as a repeated header: all of them, which an ACL tries in turn. */
  all?: (stream: Stream) => readonly T[];
}

export interface Expression extends Fetcher {
  type: SampleType;
}

/** A compiled log-format string. */
export type Format = (stream: Stream) => string;

/** How a sample is compared with patterns. `version` is `int` for numbers such as `3.1`; `method` is for HTTP's. */
export type MatchMethod =
  | 'found'
  | 'bool'
  | 'int'
  | 'ip'
  | 'bin'
  | 'len'
  | 'str'
  | 'beg'
  | 'end'
  | 'sub'
  | 'dir'
  | 'dom'
  | 'reg'
  | 'version'
  | 'method';

/** One `acl` line, or one pair of braces. */
export interface AclTest {
  fetch: FetchKeyword;
  test: Condition;
  /** A keyword in it that the master cannot evaluate. */
  needsWorker: string | undefined;
}

export interface Acl {
  name: string;
  /** A later line of the same name adds to these, also for the rules above it. */
  tests: AclTest[];
}

export interface FetchKeyword extends Documented {
  type: SampleType;
  needs: Needs;
  /** The least and the most arguments. */
  arity: readonly [number, number];
  /** The keywords that only ACLs know, such as `path_beg`, each with its method. */
  acls?: Readonly<Record<string, MatchMethod>>;
  /** The method of an ACL on this fetch, where its type does not say. */
  match?: MatchMethod;
  /** It reads the request's own bytes, so as in HAProxy an ACL on it never matches in a response rule. */
  requestOnly?: true;
  /** `name` is as written, for a row that stands for many. */
  compile(args: readonly string[], scope: Scope, name?: string): Evaluate | Fetcher;
}

export type Convert<From = Sample, To = Sample> = (value: From, stream: Stream) => To | undefined;

export interface ConverterKeyword extends Documented {
  /** The input is cast to this type first. */
  input: SampleType;
  /** `same` for one that hands its input on. */
  type: SampleType | 'same';
  arity: readonly [number, number];
  compile(args: readonly string[], scope: Scope, name?: string): Convert;
}
