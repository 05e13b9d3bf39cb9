import { existsSync } from 'node:fs';
import { BASELINE_LINE, CORE_RULES_LINE, NEW_PART_LINE } from '../model/firewall.ts';
import baseline from './baseline.conf?raw';
import type { HttpRequest, Verdict } from './jobs.ts';
import type { Engine, ModSecurity, Rules } from './modsecurity.ts';

/** Version 3 of the Core Rule Set is older than HTTP/3, and would refuse every request in it. */
const ALLOW_HTTP_3 = `SecRule &TX:allowed_http_versions "@eq 0" "id:900239,phase:1,pass,nolog,setvar:'tx.allowed_http_versions=HTTP/1.0 HTTP/1.1 HTTP/2 HTTP/2.0 HTTP/3 HTTP/3.0'"`;

/** Where Debian's package has them, and then where a release of the Core Rule Set has them. */
function coreRulesIn(folder: string): string {
  if (!existsSync(`${folder}/rules`)) throw new Error(`the Core Rule Set is not in ${folder}`);
  const setup = [`${folder}/crs-setup.conf`, '/etc/modsecurity/crs/crs-setup.conf'].find((path) => existsSync(path));
  if (!setup) throw new Error(`there is no crs-setup.conf in ${folder}`);
  return `Include ${setup}\n${ALLOW_HTTP_3}\nInclude ${folder}/rules/*.conf`;
}

/** A body that was cut off is malformed through no fault of its sender. */
const FOR_CUT_BODIES = 'SecRuleRemoveById 200002 200003 200004';

function partsOf(text: string): string[] {
  const parts = [''];
  for (const line of text.split('\n')) {
    if ([CORE_RULES_LINE, BASELINE_LINE].includes(line.trim())) parts.push(line.trim(), '');
    else if (line === NEW_PART_LINE) parts.push('');
    else parts[parts.length - 1] += `${line}\n`;
  }
  return parts.filter((part) => part.trim() !== '');
}

/** What one inspector has loaded. Nothing is ever freed: an inspector that has grown too large is replaced. */
export class RuleSets {
  private readonly parts = new Map<string, Rules>();
  private readonly loaded = new Map<string, { engine: Engine; whole: Rules; cut?: Rules }>();

  constructor(
    private readonly library: ModSecurity,
    coreRulesFolder: string,
  ) {
    this.parts.set(CORE_RULES_LINE, library.parse(coreRulesIn(coreRulesFolder)));
    this.parts.set(BASELINE_LINE, library.parse(baseline));
  }

  load(key: string, text: string): void {
    const whole = this.library.merge(partsOf(text).map((part) => this.parsed(part)));
    this.loaded.set(key, { engine: this.library.newEngine(), whole });
  }

  inspect(key: string, request: HttpRequest): Verdict {
    const set = this.loaded.get(key)!;
    const rules = request.isCut
      ? (set.cut ??= this.library.merge([set.whole, this.parsed(FOR_CUT_BODIES)]))
      : set.whole;
    return this.library.inspect(set.engine, rules, request);
  }

  private parsed(text: string): Rules {
    const rules = this.parts.get(text) ?? this.library.parse(text);
    this.parts.set(text, rules);
    return rules;
  }
}
