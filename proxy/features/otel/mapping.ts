import { ConfigError, toConfigText } from '../../config/diagnostics.ts';
import { didYouMean } from '../../config/suggest.ts';
import type { Attributes } from './span.ts';

const isMapping = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** A YAML mapping that is read key by key. Each error names the path to the value; a key left unread is one too. */
export class Mapping {
  private readonly path: string;
  private readonly values: Map<string, unknown>;
  private readonly known = new Set<string>();

  constructor(path: string, value: unknown) {
    this.path = path;
    if (value !== undefined && value !== null && !isMapping(value)) throw this.error('', 'must be a mapping');
    this.values = new Map(Object.entries(value ?? {}));
  }

  error(key: string, problem: string): ConfigError {
    return new ConfigError(toConfigText(`'${this.pathTo(key) || 'the file'}' ${problem}`));
  }

  has(key: string): boolean {
    return this.values.has(key);
  }

  child(key: string): Mapping {
    return new Mapping(this.pathTo(key), this.take(key));
  }

  text(key: string): string | undefined {
    const value = this.take(key);
    const single: unknown = Array.isArray(value) && value.length === 1 ? value[0] : value;
    if (single === undefined || typeof single === 'string') return single;
    if (typeof single === 'number') return `${single}`;
    throw this.error(key, 'must be one piece of text');
  }

  choice<const T extends string>(key: string, choices: readonly T[], fallback?: T): T {
    const text = this.text(key) ?? fallback;
    const choice = choices.find((each) => each === text);
    if (choice === undefined) throw this.error(key, `must be one of ${choices.join(', ')}`);
    return choice;
  }

  number(key: string, fallback: number, min = 1, max = 2 ** 31 - 1): number {
    const value = this.take(key) ?? fallback;
    if (typeof value === 'number' && value >= min && value <= max) return value;
    throw this.error(key, `must be a number from ${min} to ${max}`);
  }

  flag(key: string): boolean {
    const value = this.take(key) ?? false;
    if (typeof value === 'boolean') return value;
    throw this.error(key, 'must be true or false');
  }

  /** A mapping of plain values, or a list of such mappings. */
  pairs(key: string): Attributes {
    const pairs: Attributes = {};
    for (const item of [this.take(key) ?? []].flat()) {
      for (const [name, value] of isMapping(item) ? Object.entries(item) : [['', null] as const]) {
        if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') pairs[name] = value;
        else throw this.error(key, "must be a list of 'key: value' pairs");
      }
    }
    return pairs;
  }

  /** Gives the paths of those tuning hints that are present. */
  end(hints: readonly string[] = []): string[] {
    const stray = [...this.values.keys()].find((key) => !this.known.has(key) && !hints.includes(key));
    if (stray !== undefined) throw this.error(stray, `is unknown or unsupported${didYouMean(stray, this.known)}`);
    return hints.filter((key) => this.has(key)).map((key) => this.pathTo(key));
  }

  private take(key: string): unknown {
    this.known.add(key);
    return this.values.get(key) ?? undefined;
  }

  private pathTo(key: string): string {
    return [this.path, key].filter(Boolean).join('.');
  }
}
