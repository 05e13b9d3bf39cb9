// `tune.vars.*-max-size`: a variable is not set if its value would take its scope beyond the limit.
import type { GlobalConfig } from '../../config/global.ts';
import type { Keyword } from '../../config/keywords.ts';
import type { Stream } from '../../core/stream.ts';
import type { Sample } from '../sample.ts';
import type { VariableRoom } from '../settings.ts';

/** The scopes that each limit counts. */
const COUNTED: Record<keyof VariableRoom, readonly string[]> = {
  reqres: ['req', 'res'],
  txn: ['req', 'res', 'txn'],
  sess: ['req', 'res', 'txn', 'sess'],
  proc: ['req', 'res', 'txn', 'sess', 'proc'],
  global: ['req', 'res', 'txn', 'sess', 'proc'],
};
const LIMITS = Object.keys(COUNTED) as (keyof VariableRoom)[];
const SIZE_OF_NUMBER = 8;

export const ROOM_KEYWORDS: readonly Keyword<GlobalConfig>[] = LIMITS.map((limit) => ({
  name: `tune.vars.${limit}-max-size`,
  args: '<size>',
  doc: `Limits the bytes in the ${COUNTED[limit].map((scope) => `\`${scope}\``).join(', ')} variables that one stream sees.`,
  parse: ({ samples }, args) => void (samples.variableRoom = { ...samples.variableRoom, [limit]: args.size() }),
}));

const scopeOf = (name: string): string => name.slice(0, name.indexOf('.'));

function sizeOf(value: Sample | undefined): number {
  if (value === undefined) return 0;
  return typeof value === 'string' || Buffer.isBuffer(value) ? value.length : SIZE_OF_NUMBER;
}

export function hasRoom(room: VariableRoom, stream: Stream, name: string, value: Sample): boolean {
  if (name.startsWith('check.')) return true;
  const values = new Map<string, Sample | undefined>(stream.runtime.processVariables.values);
  for (const list of [stream.session.sampleState ?? [], stream.sampleState ?? []])
    for (let index = 0; index < list.length; index += 2) values.set(list[index] as string, list[index + 1]);
  values.set(name, value);
  return LIMITS.every((limit) => {
    const [most, scopes] = [room[limit], COUNTED[limit]];
    if (!most || !scopes.includes(scopeOf(name))) return true;
    let used = 0;
    for (const [each, held] of values) if (scopes.includes(scopeOf(each))) used += sizeOf(held);
    return used <= most;
  });
}
