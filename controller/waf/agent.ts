import type { Logger } from 'pino';
import type { spop } from '../../proxy/index.ts';
import type { HttpRequest, Outcome } from './jobs.ts';
import type { InspectorPool } from './pool.ts';
import { Report } from './report.ts';
import { requestIn, textIn } from './request.ts';
import type { RuleFiles } from './rule-files.ts';

/** No namespace has this name. */
const CHECKS = '<checks>';
/** It has to fit in a small frame. */
const MAX_LOCATION_LENGTH = 4096;

/** A rule can put a client's text in a redirect, and stock HAProxy would send its line breaks as they are. */
const asHeaderValue = (location: string): string =>
  location.replace(/[^!-\xff]|\x7f/g, (char) => encodeURIComponent(char)).slice(0, MAX_LOCATION_LENGTH);

/** Turns a proxy's message into a verdict. */
export class Agent {
  readonly report: Report;

  constructor(
    private readonly pool: InspectorPool,
    private readonly files: RuleFiles,
    log: Logger,
  ) {
    this.report = new Report(log);
  }

  /** `status` is set only if the request was inspected, so a proxy can refuse it on anything else. */
  async answer(message: spop.Message, maxFrameSize: number): Promise<spop.Assignment[]> {
    const startedAt = performance.now();
    const route = textIn(message, 'route');
    let request: HttpRequest | undefined;
    let outcome: Outcome;
    try {
      request = requestIn(message, maxFrameSize);
      outcome = await this.run(route.split('/')[0]!, textIn(message, 'rules'), request);
    } catch (error) {
      outcome = { fault: (error as Error).message };
    }
    this.report.note(route, request, outcome, performance.now() - startedAt);
    if ('fault' in outcome) return [];
    const { status, location, matches } = outcome.verdict;
    const values = { status, rule: matches.at(-1)?.id, location: location && asHeaderValue(location) };
    return Object.entries(values).map(([name, value]) => ({ scope: 'txn', name, value }));
  }

  /** Why ModSecurity refuses a file of rules, if it does. */
  async refusalOf(name: string): Promise<string | undefined> {
    await this.run(CHECKS, name);
    return this.files.get(name).refusal;
  }

  private async run(tenant: string, name: string, request?: HttpRequest): Promise<Outcome> {
    const file = this.files.get(name);
    if (file.refusal !== undefined) return { fault: `its rules do not load: ${file.refusal}` };
    const outcome = await this.pool.run(tenant, { key: `${tenant} ${file.digest}`, rules: file.text, request });
    if ('fault' in outcome && outcome.badRules) file.refusal = outcome.fault;
    return outcome;
  }
}
