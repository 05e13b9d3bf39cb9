import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BASELINE_LINE, CORE_RULES_LINE } from '../model/firewall.ts';
import { digest } from '../model/names.ts';

const DEFAULT_RULES = `SecRuleEngine On\n${BASELINE_LINE}\n${CORE_RULES_LINE}\n`;
const MAX_KEPT_LENGTH = 32 * 2 ** 20;

export interface RuleFile {
  text: string;
  digest: string;
  /** Why ModSecurity has refused it. Each try costs an inspector its life, so there is only one. */
  refusal?: string;
}

const fileOf = (text: string): RuleFile => ({ text, digest: digest(text) });

/** Reads each file when a request first names it, so its rules hold from the moment that the proxy asks for them. */
export class RuleFiles {
  private readonly kept = new Map<string, RuleFile>();
  private keptLength = 0;
  private readonly standard: RuleFile;

  constructor(
    private readonly folder: string | undefined,
    standardPath: string | undefined,
  ) {
    this.standard = fileOf(standardPath === undefined ? DEFAULT_RULES : readFileSync(standardPath, 'utf8'));
  }

  /** Without a name, it gives the rules for requests that name none. */
  get(name: string): RuleFile {
    if (name === '') return this.standard;
    const file = this.kept.get(name) ?? this.read(name);
    // The map's order is that of last use.
    this.kept.delete(name);
    this.kept.set(name, file);
    return file;
  }

  private read(name: string): RuleFile {
    if (this.folder === undefined) throw new Error('the request names a file of rules, but there is no --rules-dir');
    if (!/^\w[\w.-]*\.conf$/.test(name)) throw new Error('the name of a file of rules must be like shop.conf');
    const file = fileOf(readFileSync(join(this.folder, name), 'utf8'));
    this.keptLength += file.text.length;
    for (const [oldest, { text }] of this.kept) {
      if (this.keptLength <= MAX_KEPT_LENGTH) break;
      this.kept.delete(oldest);
      this.keptLength -= text.length;
    }
    return file;
  }
}
