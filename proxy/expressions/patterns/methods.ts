import { toAddress, toBoolean, toBytesText, toInteger, toText } from '../cast.ts';
import type { MatchMethod, Sample, SampleType } from '../sample.ts';
import { lowerCase, requireHex, upperCase } from '../text.ts';
import type { Entry, Index } from './entry.ts';
import { NetworkIndex } from './network-index.ts';
import { parseRange, parseVersionRange, rangeIndex } from './range-index.ts';
import { regexIndex } from './regex-index.ts';
import { exactIndex, type KeyOf, prefixIndex, substringIndex, suffixIndex, wordIndex } from './text-indexes.ts';

export interface Method<Subject = unknown> {
  input: SampleType;
  subjectOf: (ignoreCase: boolean) => (value: Sample) => Subject | undefined;
  /** No pattern can be wrong. */
  takesAnyText?: true;
  /** Throws a ConfigError for a pattern that it cannot read. */
  build(entries: readonly Entry[], ignoreCase: boolean): Index<Subject>;
}

const same: KeyOf = (key) => key;
const toLowerText = (value: Sample): string => lowerCase(toText(value));
const lengthOf = (value: Sample): number => toText(value).length;
const KNOWN_HTTP_METHOD = /^(?:OPTIONS|GET|HEAD|POST|PUT|DELETE|TRACE|CONNECT)$/;

function text(index: (entries: readonly Entry[], keyOf: KeyOf) => Index<string>): Method<string> {
  return {
    input: 'str',
    takesAnyText: true,
    subjectOf: (ignoreCase) => (ignoreCase ? toLowerText : toText),
    build: (entries, ignoreCase) => index(entries, ignoreCase ? lowerCase : same),
  };
}

/** As in HAProxy, `-i` holds only among the methods that are not the standard's own. */
const foldHttpMethod = (name: string): string => (KNOWN_HTTP_METHOD.test(name) ? name : `?${upperCase(name)}`);

const truth: Method<boolean> = {
  input: 'bool',
  subjectOf: () => toBoolean,
  build: (entries) => ({ find: (subject) => (subject ? entries[0] : undefined) }),
};

export const METHODS: Readonly<Record<MatchMethod, Method>> = {
  found: { ...truth, input: 'any', subjectOf: () => () => true },
  bool: truth,
  int: { input: 'sint', subjectOf: () => toInteger, build: (entries) => rangeIndex(entries, parseRange) },
  version: { input: 'sint', subjectOf: () => toInteger, build: (entries) => rangeIndex(entries, parseVersionRange) },
  len: { input: 'str', subjectOf: () => lengthOf, build: (entries) => rangeIndex(entries, parseRange) },
  ip: { input: 'addr', subjectOf: () => toAddress, build: (entries) => new NetworkIndex(entries) },
  bin: { input: 'bin', subjectOf: () => toBytesText, build: (entries) => exactIndex(entries, requireHex) },
  str: text(exactIndex),
  beg: text(prefixIndex),
  end: text(suffixIndex),
  sub: text(substringIndex),
  dir: text(wordIndex('/?')),
  dom: text(wordIndex('/?.:')),
  reg: { input: 'str', subjectOf: () => toText, build: regexIndex },
  method: {
    input: 'str',
    subjectOf: (ignoreCase) => (ignoreCase ? (value) => foldHttpMethod(toText(value)) : toText),
    build: (entries, ignoreCase) => exactIndex(entries, ignoreCase ? foldHttpMethod : same),
  },
};
