type Fields = Record<string, unknown>;

interface Condition extends Fields {
  type: string;
  status: string;
  lastTransitionTime?: string;
}

/** A status, or one listener's, parent's or ancestor's part of it. */
export interface StatusPart extends Fields {
  conditions?: Condition[];
  listeners?: StatusPart[];
  parents?: StatusPart[];
  ancestors?: StatusPart[];
}

/** Conditions of any other type are some other program's. */
const OWN_CONDITIONS = new Set([
  'Accepted',
  'Conflicted',
  'InsecureFrontendValidationMode',
  'OverlappingTLSConfig',
  'PartiallyInvalid',
  'Programmed',
  'Ready',
  'ResolvedRefs',
  'SupportedVersion',
]);

/** The lists that controllers share, and how many entries the API lets them have. */
const SHARED_LISTS = { parents: 32, ancestors: 16 } as const;
type SharedList = keyof typeof SHARED_LISTS;

export function sharedListOf(kind: string): SharedList | undefined {
  return kind.endsWith('Route') ? 'parents' : kind.endsWith('Policy') ? 'ancestors' : undefined;
}

/** The status of a Gateway, ListenerSet or GatewayClass, all of which is ours but for others' conditions. */
export function mergeOwned(current: StatusPart | undefined, ours: StatusPart, now: string): StatusPart {
  const merged = { ...ours, conditions: mergeConditions(current?.conditions ?? [], ours.conditions ?? [], now) };
  if (!ours.listeners) return merged;
  const before = ({ name }: StatusPart) => current?.listeners?.find((listener) => listener.name === name);
  return { ...merged, listeners: ours.listeners.map((listener) => mergeOwned(before(listener), listener, now)) };
}

/** The status of a route or a policy. Every entry keeps its place, or two controllers would reorder them for ever. */
export function mergeShared(
  list: SharedList,
  current: StatusPart,
  ours: StatusPart,
  controller: string,
  now: string,
): StatusPart {
  const unplaced = new Map((ours[list] ?? []).map((entry) => [subjectOf(entry), entry]));
  const kept = (current[list] ?? []).flatMap((entry) => {
    if (entry.controllerName !== controller) return [entry];
    const wanted = unplaced.get(subjectOf(entry));
    unplaced.delete(subjectOf(entry));
    return wanted ? [mergeOwned(entry, wanted, now)] : [];
  });
  const entries = [...kept, ...[...unplaced.values()].map((entry) => mergeOwned(undefined, entry, now))];
  return entries.length > 0 || current[list] ? { ...current, [list]: entries.slice(0, SHARED_LISTS[list]) } : current;
}

function subjectOf({ parentRef, ancestorRef }: StatusPart): string {
  const { kind = 'Gateway', namespace, name, sectionName, port } = (parentRef ?? ancestorRef) as Fields;
  return JSON.stringify([kind, namespace, name, sectionName, port]);
}

function mergeConditions(current: readonly Condition[], ours: readonly Condition[], now: string): Condition[] {
  const timed = ours.map((condition) => {
    const old = current.find(({ type, status }) => type === condition.type && status === condition.status);
    return { ...condition, lastTransitionTime: old?.lastTransitionTime ?? now };
  });
  const isForeign = ({ type }: Condition) => !OWN_CONDITIONS.has(type) && !ours.some((own) => own.type === type);
  return [...timed, ...current.filter(isForeign)];
}
