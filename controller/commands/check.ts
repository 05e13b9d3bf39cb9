import { classOf, isOurs } from '../inputs/objects/environment.ts';
import { gatewayRouteReports, notOurs } from '../explain/gateway.ts';
import { type RouteReport, fatesOf, routeReports, titleOf } from '../explain/inspect.ts';
import { type DifferenceReport, differencesOf } from '../explain/migration.ts';
import { modelOf } from '../inputs/builder.ts';
import { isFindingAbout } from '../inputs/snippets/findings.ts';
import { nameOf } from '../model/names.ts';
import type { Problem } from '../plan.ts';
import type { Fate } from '../settings/resolve.ts';
import { type ObjectRef, refKey } from '../source/store.ts';
import type { ReportFlags } from './flags.ts';
import { type Snapshot, takeSnapshot } from './snapshot.ts';
import { printable, table } from './terminal.ts';

interface ObjectReport extends ObjectRef {
  routes: RouteReport[];
  settings: (Pick<Fate, 'key' | 'fate' | 'reason' | 'closes'> & { value: string; on: string })[];
  problems: Omit<Problem, 'object'>[];
}

interface Report {
  ok: boolean;
  objects: ObjectReport[];
  /** With the ingress-nginx profile: where these objects would not behave as they do there. */
  differences: DifferenceReport[];
  /** Ingresses of other classes. */
  skipped: { ingress: string; class: string | null }[];
  /** Gateways and their routes that are not ours. */
  ignored: (ObjectRef & { why: string })[];
  /** Objects that could not be read, with file and line. */
  errors: string[];
}

export async function check(flags: ReportFlags): Promise<void> {
  const report = buildReport(await takeSnapshot(flags));
  console.log(flags.output === 'json' ? JSON.stringify(report, undefined, 2) : asText(report, flags).join('\n'));
  if (!report.ok) process.exitCode = 1;
}

/** On top of a cluster, only the manifests' own problems count, and those that they cause. */
function problemsInView({ plan, change }: Snapshot): readonly Problem[] {
  if (!change) return plan.problems;
  const keyOf = ({ object, message }: Problem): string => `${refKey(object)} ${message}`;
  const before = new Set(change.before.map(keyOf));
  return plan.problems.filter((problem) => change.given.has(refKey(problem.object)) || !before.has(keyOf(problem)));
}

function buildReport(snapshot: Snapshot): Report {
  const { store, options, plan, errors, change } = snapshot;
  const problems = problemsInView(snapshot);
  const troubled = new Set(problems.map(({ object }) => refKey(object)));
  const inView = (ref: ObjectRef): boolean => !change || change.given.has(refKey(ref)) || troubled.has(refKey(ref));
  const model = modelOf(store, options);
  const objects = new Map<string, ObjectReport>();
  const reportOn = (ref: ObjectRef, routes: RouteReport[] = [], fates: Fate[] = []): ObjectReport => {
    const settings = fates
      .toSorted((a, b) => (a.key < b.key ? -1 : 1))
      .map(({ object, key, text, fate, reason, closes }) => ({
        on: titleOf(object),
        key,
        value: text,
        fate,
        reason,
        closes,
      }));
    const report = objects.get(refKey(ref)) ?? {
      kind: ref.kind,
      namespace: ref.namespace,
      name: ref.name,
      routes,
      settings,
      problems: [],
    };
    objects.set(refKey(ref), report);
    return report;
  };
  const { fates } = model.environment.base;
  if (fates[0] && inView(fates[0].object)) reportOn(fates[0].object, [], fates);
  for (const ingress of model.ingresses.all())
    if (inView(ingress.ref)) reportOn(ingress.ref, routeReports(model, ingress), fatesOf(model, ingress));
  for (const { ref } of model.gateways.gateways.all.values()) if (inView(ref)) reportOn(ref);
  for (const placed of model.gateways.table.routes.values()) {
    if (!inView(placed.route.ref)) continue;
    const { routes, fates: own } = gatewayRouteReports(model, placed);
    reportOn(placed.route.ref, routes, own);
  }
  const expired = plan.certificates.flatMap(({ secret, notAfter }): Problem[] => {
    const message = `The certificate expired on ${notAfter.toISOString().slice(0, 10)}; renew it.`;
    return notAfter.getTime() < Date.now() && inView(secret)
      ? [{ object: secret, reason: 'CertificateExpired', message, effect: 'degraded' }]
      : [];
  });
  for (const { object, ...problem } of [...problems, ...expired]) reportOn(object).problems.push(problem);
  // What is wrong with a snippet may show only beside the other snippets of its route.
  for (const { settings, problems: own } of objects.values()) {
    for (const setting of settings.filter(({ fate }) => fate === 'applied')) {
      const faults = own.filter(({ message }) => isFindingAbout(setting.key, message));
      if (faults.length > 0)
        Object.assign(setting, { fate: 'unsupported', reason: 'some of its lines are not honoured' });
    }
  }
  const skipped = [...store.list('Ingress')].filter(
    (object) => !isOurs(object, model.environment) && inView({ kind: 'Ingress', ...object.metadata }),
  );
  return {
    ok: errors.length === 0 && problems.every(({ effect }) => effect === 'degraded'),
    objects: [...objects.keys()].sort().map((key) => objects.get(key) as ObjectReport),
    differences: options.profile === 'ingress-nginx' ? differencesOf(model, inView) : [],
    skipped: skipped.map((object) => ({ ingress: nameOf(object.metadata), class: classOf(object) ?? null })),
    ignored: notOurs(model).flatMap(({ object, why }) => (inView(object) ? { ...object, why } : [])),
    errors,
  };
}

function objectLines(report: ObjectReport): string[] {
  const title = titleOf(report);
  const routes = report.routes.map(({ state, host, path, match, service, endpoints }) => [
    state,
    `${host}${path}`,
    match,
    service ? `-> ${service}` : '',
    endpoints > 0 ? counted(endpoints, 'endpoint') : '',
  ]);
  const settings = report.settings.map(({ on, key, fate, reason, closes }) => [
    fate.replace('-', ' '),
    on === title ? key : `${key} (${on})`,
    `${reason ?? ''}${closes ? ' [closes the routes]' : ''}`,
  ]);
  // The line of a setting already says what its problem says.
  const problems = report.problems.filter(
    ({ message }) => !report.settings.some(({ key }) => message.startsWith(`${key}: `)),
  );
  return [
    printable(title),
    ...table(routes),
    ...table(settings),
    ...table(problems.map(({ effect, reason, message }) => [`${effect}!`, reason, message])),
    '',
  ];
}

function differenceLines(differences: DifferenceReport[]): string[] {
  if (differences.length === 0) return [];
  const plain = (markdown: string) => markdown.replace(/\[([^\]]*)\]\(([^)]*)\)/g, '$1 (docs/$2)').replaceAll('`', '');
  const lines = differences.flatMap(({ subject, text, objects }) => [
    `  ${plain(subject)}: ${plain(text)}`,
    `    ${printable(objects.join(', ')) || 'every route'}`,
  ]);
  return ['Differences from ingress-nginx', ...lines, ''];
}

function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : plural}`;
}

function tally(values: string[]): string {
  const kinds = [...new Set(values)]
    .sort()
    .map((kind) => `${values.filter((value) => value === kind).length} ${kind.replace('-', ' ')}`);
  return kinds.length > 0 ? ` (${kinds.join(', ')})` : '';
}

function asText({ ok, objects, differences, skipped, ignored, errors }: Report, flags: ReportFlags): string[] {
  const states = objects.flatMap(({ routes }) => routes.map(({ state }) => state));
  const fates = objects.flatMap(({ settings }) => settings.map(({ fate }) => fate));
  const ingresses = objects.filter(({ kind }) => kind === 'Ingress').length;
  const gateways = objects.filter(({ kind }) => kind === 'Gateway').length;
  const classes = [...new Set(skipped.map((entry) => entry.class ?? 'none'))].sort().join(', ');
  const hint = `Skipped ${counted(skipped.length, 'Ingress', 'Ingresses')} not of class ${flags.ingressClass.join(' or ')} (${classes}). Add --all-classes to check them too.`;
  return [
    ...objects.flatMap(objectLines),
    ...differenceLines(differences),
    ...ignored.map(({ why, ...object }) => printable(`Skipped ${titleOf(object)}: ${why}.`)),
    ...errors.map((error) => `error: ${printable(error)}`),
    ...(skipped.length > 0 ? [printable(hint)] : []),
    `${counted(ingresses, 'Ingress', 'Ingresses')}, ${gateways > 0 ? `${counted(gateways, 'Gateway')}, ` : ''}${counted(states.length, 'route')}${tally(states)}, ${counted(fates.length, 'setting')}${tally(fates)}.`,
    ok ? 'No route is lost or closed.' : 'Some routes would be lost or closed.',
  ];
}
