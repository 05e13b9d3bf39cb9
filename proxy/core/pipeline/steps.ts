import type { ProxyConfig } from '../../config/proxy.ts';
import { COSTLY_STEPS } from '../costly-requests.ts';
import { MatchBudgetSpent, matching, MatchPaused, NO_PAUSE, SLICE_STEPS } from '../match-budget.ts';
import { type ListedRule, type Rule, type RuleSet, Verdict } from '../rule.ts';
import { Stage } from '../stage.ts';
import { pauseRule, refuseCostly } from './long-matching.ts';
import type { PipelineStream } from './stream.ts';

interface Step {
  set: RuleSet;
  ofBackend: boolean;
}

const front = (set: RuleSet): Step => ({ set, ofBackend: false });
const back = (set: RuleSet): Step => ({ set, ofBackend: true });

/** The phases of a stream, and whose rules run in each. A proxy has one bit for each step where it has any. */
const PHASES = {
  connection: [front('tcpConnection')],
  session: [front('tcpSession')],
  frontend: (
    ['tcpRequest', 'requestReceived', 'requestBody', 'httpRequest', 'requestService', 'redirect', 'switching'] as const
  ).map(front),
  backend: [
    front('backendEntered'),
    ...(['persist', 'tcpRequest', 'requestBody'] as const).map(back),
    front('backendRequest'),
    ...(['httpRequest', 'requestService', 'redirect', 'useServer'] as const).map(back),
    front('requestReady'),
    back('requestReady'),
    back('stickRequest'),
  ],
  response: [
    front('serverReached'),
    back('tcpResponse'),
    front('responseReceived'),
    back('stickResponse'),
    back('httpResponse'),
    front('httpResponse'),
    back('responseReady'),
  ],
  afterResponse: [back('httpAfterResponse'), front('httpAfterResponse')],
};

const STEPS: readonly Step[] = Object.values(PHASES).flat();
const HTTP_ONLY: ReadonlySet<RuleSet> = new Set([
  'requestReceived',
  'requestBody',
  'backendRequest',
  'httpRequest',
  'requestService',
  'redirect',
  'requestReady',
  'responseReceived',
  'httpResponse',
  'responseReady',
  'httpAfterResponse',
]);

function maskOf(test: (step: Step) => boolean): number {
  return STEPS.reduce((mask, step, index) => (test(step) ? mask | (1 << index) : mask), 0);
}

const phaseMask = (phase: Step[]): number => maskOf((step) => phase.includes(step));
export const CONNECTION_STEPS = phaseMask(PHASES.connection);
export const SESSION_STEPS = phaseMask(PHASES.session);
export const FRONTEND_STEPS = phaseMask(PHASES.frontend);
export const BACKEND_STEPS = phaseMask(PHASES.backend);
const RESPONSE_STEPS = phaseMask(PHASES.response);
export const AFTER_RESPONSE_STEPS = phaseMask(PHASES.afterResponse);
export const CONTENT_STEP = maskOf(({ set, ofBackend }) => set === 'tcpRequest' && !ofBackend);
export const SWITCHING_STEP = maskOf(({ set }) => set === 'switching');
const TCP_STEPS = maskOf(({ set }) => !HTTP_ONLY.has(set));
/** A listen section runs each of its rule sets once. */
const REPEATED_STEPS = maskOf(
  (step) => step.ofBackend && STEPS.some(({ set, ofBackend }) => set === step.set && !ofBackend),
);

/** These stay the first backend's when the stream takes the servers of another. */
const LASTING_STEPS = maskOf(({ set, ofBackend }) => ofBackend && set.startsWith('http'));
const BEFORE_HTTP_REQUEST = maskOf((step) => !step.ofBackend && step.set === 'httpRequest') - 1;

export function markSteps(proxy: ProxyConfig): void {
  proxy.frontSteps = maskOf(({ set, ofBackend }) => !ofBackend && proxy.rules[set].length > 0);
  proxy.backSteps = maskOf(({ set, ofBackend }) => ofBackend && proxy.rules[set].length > 0);
}

/** The steps of a phase that have rules for this stream. */
export function stepsFor(stream: PipelineStream, phase: number): number {
  const { frontend, backend } = stream;
  const first = stream.firstBackend;
  const own = first === null ? backend.backSteps : backend.backSteps | (first.backSteps & LASTING_STEPS);
  if (stream.parent !== null) return own & (backend.mode === 'http' ? phase : phase & TCP_STEPS);
  const steps = frontend.frontSteps | (backend === frontend ? own & ~REPEATED_STEPS : own);
  return steps & (stream.isHttp ? phase : phase & TCP_STEPS);
}

export function stepsFromHttpRequest(stream: PipelineStream): number {
  return stepsFor(stream, FRONTEND_STEPS) & ~BEFORE_HTTP_REQUEST;
}

function backendOfStep({ firstBackend, backend, steps }: PipelineStream): ProxyConfig {
  return firstBackend !== null && steps & -steps & LASTING_STEPS ? firstBackend : backend;
}

function currentStep(stream: PipelineStream): Step {
  return STEPS[31 - Math.clz32(stream.steps & -stream.steps)]!;
}

export function ruleOwner(stream: PipelineStream): ProxyConfig {
  return stream.steps !== 0 && currentStep(stream).ofBackend ? backendOfStep(stream) : stream.frontend;
}

/** Runs the stream's remaining steps. True once all are done; false if a rule has taken over or is waiting. */
export function runSteps(stream: PipelineStream): boolean {
  if (stream.steps === 0) return true;
  const { account, pauseBelow, freeSteps } = matching;
  const { matchSteps } = stream;
  matching.account = stream;
  matching.freeSteps = 0;
  try {
    return runRemainingSteps(stream, matchSteps - SLICE_STEPS);
  } catch (error) {
    if (!(error instanceof MatchBudgetSpent)) throw error;
    matching.account = null;
    refuseCostly(stream);
    return false;
  } finally {
    matching.account = account;
    matching.pauseBelow = pauseBelow;
    if (matchSteps - stream.matchSteps + matching.freeSteps > COSTLY_STEPS) stream.runtime.costlyRequests.note(stream);
    matching.freeSteps = freeSteps;
  }
}

function runRemainingSteps(stream: PipelineStream, sliceEnd: number): boolean {
  while (stream.steps !== 0) {
    const { set, ofBackend } = currentStep(stream);
    const proxy = ofBackend ? backendOfStep(stream) : stream.frontend;
    const finished =
      set === 'tcpRequest' || set === 'tcpResponse'
        ? inspect(stream, proxy, set, sliceEnd)
        : runRules(stream, proxy.rules[set], set !== 'httpAfterResponse', sliceEnd);
    if (!finished) return false;
    endStep(stream);
  }
  return true;
}

export function beginResponseSteps(stream: PipelineStream): void {
  stream.stage = Stage.ResponseRules;
  stream.steps = stepsFor(stream, RESPONSE_STEPS);
  stream.ruleIndex = 0;
}

export function endStep(stream: PipelineStream): void {
  stream.steps &= stream.steps - 1;
  stream.ruleIndex = 0;
  stream.waitUntil = -1;
  stream.matchResults = null;
}

/** Rules that may yield also pause when the stream has fewer steps of matching left than `sliceEnd`. */
function runRules(stream: PipelineStream, rules: readonly ListedRule[], mayYield: boolean, sliceEnd: number): boolean {
  const yieldAt = mayYield ? stream.ruleIndex + stream.config.global.maxRulesAtOnce : -1;
  const pauseBelow = mayYield ? sliceEnd : NO_PAUSE;
  let previous = stream.lastRule;
  let index = stream.ruleIndex;
  try {
    for (; index < rules.length; index++) {
      if (index === yieldAt) {
        stream.ruleIndex = index - 1;
        setImmediate(() => stream.resume(Verdict.Next));
        return false;
      }
      if (stream.matchSteps < pauseBelow) return pauseRule(stream, index, null);
      const rule = rules[index]!;
      matching.pauseBelow = pauseBelow;
      previous = stream.lastRule;
      if (rule.condition !== null) {
        const holds = rule.condition(stream);
        if (stream.wantsMore) {
          stream.wantsMore = false;
          if (stream.inspecting) return suspend(stream, rule, index, Verdict.More);
        }
        if (!holds) continue;
      }
      if (rule.repeatable !== true) matching.pauseBelow = NO_PAUSE;
      stream.lastRule = rule;
      const verdict = rule.run(stream);
      if (verdict !== Verdict.Next) return verdict === Verdict.Stop || suspend(stream, rule, index, verdict);
      stream.lastRule = previous;
      stream.waitUntil = -1;
    }
    return true;
  } catch (error) {
    if (!(error instanceof MatchPaused)) throw error;
    stream.lastRule = previous;
    stream.wantsMore = false;
    return pauseRule(stream, index, error.work);
  }
}

function suspend(stream: PipelineStream, rule: Rule, index: number, verdict: Verdict): false {
  if (verdict === Verdict.Done) return false;
  stream.ruleIndex = index;
  stream.waitingRule = rule;
  stream.awaitsData = verdict === Verdict.More;
  return false;
}

/** Content rules may ask for more data until the inspect delay is over. */
function inspect(
  stream: PipelineStream,
  proxy: ProxyConfig,
  set: 'tcpRequest' | 'tcpResponse',
  sliceEnd: number,
): boolean {
  const delay = set === 'tcpRequest' ? proxy.timeouts.inspectRequest : proxy.timeouts.inspectResponse;
  stream.inspecting = delay > 0 && stream.canInspectFor(delay);
  const finished = runRules(stream, proxy.rules[set], true, sliceEnd);
  stream.inspecting = false;
  if (finished) stream.inspectUntil = -1;
  return finished;
}
