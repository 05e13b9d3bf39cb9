import type { Plan, Planner } from '../plan.ts';
import { refKey, type ObjectRef } from '../source/store.ts';

/** These name a line too, but the line is not to blame. */
const MACHINE_FAULT = /EMFILE|ENFILE|ENOMEM|ENOSPC|too many open files|out of memory|cannot allocate/i;

export interface Offender {
  object: ObjectRef;
  message: string;
}

/** The proxy's alerts, each with its continuation lines and without its prefix. */
export function alertsIn(messages: string): string[] {
  return messages
    .split(/^(?=\[[A-Z]+\])/m)
    .filter((message) => message.startsWith('[ALERT]'))
    .map((alert) =>
      alert
        .replace(/^\[ALERT\]\s*(\(\d+\) : )?(config : )?/, '')
        .replaceAll(/\s+/g, ' ')
        .trim(),
    );
}

/** For each alert, the likeliest object behind it that is not set aside yet. */
export function findOffenders(plan: Plan, alerts: readonly string[], setAside: Planner['refusals']): Offender[] {
  const offenders = new Map<string, Offender>();
  for (const alert of alerts) {
    if (MACHINE_FAULT.test(alert)) return [];
    const object = suspects(plan, alert).find((owner) => !setAside.has(refKey(owner)));
    if (!object || offenders.has(refKey(object))) continue;
    // Line numbers and the names of lists shift with every other object, and would make the same problem a new Event.
    const message = alert
      .replaceAll(/(parsing )?\[[^\]]*haproxy\.cfg[^\]]*\] ?:? ?/g, '')
      .replace(/^\[files\/\w+\.conf\] /, '')
      .replaceAll(/(line \d+ in file )?'?(lists|maps)\/[\w.-]+'?(:\d+)?/g, 'a list');
    offenders.set(refKey(object), { object, message });
  }
  return [...offenders.values()];
}

/** A file that the alert names is a closer clue than the line of the config that loads it. */
function suspects(plan: Plan, alert: string): ObjectRef[] {
  const owners: ObjectRef[] = [];
  for (const [, file = '', line] of alert.matchAll(/([\w.-]+\/[\w.-]*[0-9a-f]{16}[\w.-]*)(?::(\d+))?/g)) {
    if (!plan.files.has(file)) continue;
    const at = line ?? /\bline (\d+)/.exec(alert)?.[1];
    owners.push(...plan.ownersOf(at ? { file, line: Number(at) } : { file }));
  }
  for (const [, line] of alert.matchAll(/haproxy\.cfg(?:\.next)?:(\d+)/g))
    owners.push(...plan.ownersOf({ line: Number(line) }));
  return owners;
}
