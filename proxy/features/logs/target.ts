import { parseAddress } from '../../config/address.ts';
import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { didYouMean } from '../../config/suggest.ts';
import { referToProfile } from './profile.ts';
import { findRing } from './ring.ts';
import { HEADER_FORMATS, LEVELS, type Target } from './settings.ts';

const FACILITIES = [
  ...'kern user mail daemon auth syslog lpr news uucp cron auth2 ftp ntp audit alert cron2'.split(' '),
  ...Array.from({ length: 8 }, (_, number) => `local${number}`),
];
const SYSLOG_PORT = 514;

export const TARGET_ARGS =
  '<address> [len <length>] [format <format>] [sample <ranges>:<size>] [profile <name>] <facility> [<level> [<minlevel>]]';

export function parseDestination(text: string, scope: Scope): Target['destination'] {
  if (text === 'stdout' || text === 'stderr') return { kind: 'fd', fd: text === 'stdout' ? 1 : 2 };
  if (text.startsWith('ring@')) {
    const name = text.slice('ring@'.length);
    scope.link((config) => {
      if (!findRing(config, name)) throw new ConfigError(`there is no ring named '${name}'`);
    });
    return { kind: 'ring', name };
  }
  if (text.startsWith('backend@')) {
    const name = text.slice('backend@'.length);
    scope.link(({ backends }) => {
      if (backends.get(name)?.mode !== 'log') throw new ConfigError(`there is no backend '${name}' in 'mode log'`);
    });
    return { kind: 'backend', name };
  }
  const address = parseAddress(text);
  if (address.kind === 'fd') return address;
  const kind = address.socketType ?? 'datagram';
  if (address.kind === 'unix') return { kind, address: { path: address.path } };
  if (address.relative || address.lastPort !== address.port)
    throw new ConfigError(`'${text}' must have one plain port`);
  return { kind, address: { host: address.host, port: address.port || SYSLOG_PORT } };
}

/** For debugging output, which has no header of its own and no level. */
export function rawTarget(destination: Target['destination']): Target {
  const options = { length: 1024, format: 'raw', profile: null, sample: null } as const;
  const maxLevel = LEVELS.indexOf('debug');
  return { destination, key: JSON.stringify(destination), ...options, facility: 0, maxLevel, minLevel: 0 };
}

function parseSample(text: string): Target['sample'] {
  const [, list, size] = /^(\d+(?:-\d+)?(?:,\d+(?:-\d+)?)*):(\d+)$/.exec(text) ?? [];
  const ranges = (list?.split(',') ?? []).map((range) => {
    const [low, high = low] = range.split('-').map(Number);
    return [low!, high!] as const;
  });
  if (ranges.length === 0 || ranges.some(([low, high]) => low < 1 || high < low || high > Number(size))) {
    throw new ConfigError(`'${text}' is not a sample; write ranges from 1 up to a size, as in '1-2,5:10'`);
  }
  return { ranges, size: Number(size), seen: 0 };
}

/** Reads what follows `log`. */
export function parseTarget(args: Args, scope: Scope): Target {
  const destination = parseDestination(args.address('an address and a facility'), scope);
  const options: { -readonly [Key in 'length' | 'format' | 'sample' | 'profile']: Target[Key] } = {
    length: 1024,
    format: null,
    sample: null,
    profile: null,
  };
  for (;;) {
    if (args.accept('len')) options.length = args.integer(80, 65535);
    else if (args.accept('format')) options.format = args.oneOf(HEADER_FORMATS);
    else if (args.accept('sample')) options.sample = parseSample(args.next('ranges and a size'));
    else if (args.accept('profile')) options.profile = referToProfile(args.next('the name of a profile'), scope);
    else break;
  }
  const name = args.next('a facility, such as local0');
  const facility = FACILITIES.indexOf(name);
  if (facility < 0) throw new ConfigError(`unknown log facility '${name}'${didYouMean(name, FACILITIES)}`);
  const maxLevel = LEVELS.indexOf(args.done ? 'debug' : args.oneOf(LEVELS));
  const minLevel = LEVELS.indexOf(args.done ? 'emerg' : args.oneOf(LEVELS));
  return { destination, key: JSON.stringify(destination), ...options, facility, maxLevel, minLevel };
}

/** The same, or `global` for the targets of that section. */
export function parseTargets(args: Args, scope: Scope): readonly Target[] {
  return args.accept('global') ? scope.global.log.targets : [parseTarget(args, scope)];
}

/** Whether a line of this level goes to the target. It counts the line for sampling. */
export function takes({ maxLevel, sample }: Target, level: number): boolean {
  if (level > maxLevel) return false;
  if (sample === null) return true;
  const number = (sample.seen = (sample.seen % sample.size) + 1);
  return sample.ranges.some(([low, high]) => number >= low && number <= high);
}
