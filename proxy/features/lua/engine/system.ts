import { dateFormatter } from '../../../protocols/strftime.ts';
import type { Pointer } from './c-api.ts';
import type { Machine, SystemCalls } from './wasm.ts';

/** The members of a `struct tm`, of four bytes each. */
const enum Tm {
  Second = 0,
  Minute = 4,
  Hour = 8,
  Day = 12,
  Month = 16,
  Year = 20,
  Weekday = 24,
  DayOfYear = 28,
  IsSummer = 32,
  Offset = 36,
}

const DAY = 86_400_000;
/** Stands in `tm_gmtoff` for UTC itself, which `%Z` tells from a local zone without an offset. */
const UNIVERSAL = 1;

const offsetAt = (time: number): number => -new Date(time).getTimezoneOffset() * 60;

function writeTime({ bytes }: Machine, record: Pointer, seconds: number, isLocal: boolean): void {
  const offset = isLocal ? offsetAt(seconds * 1000) : 0;
  const date = new Date((seconds + offset) * 1000);
  const year = date.getUTCFullYear();
  const set = (member: Tm, value: number): number => bytes.writeInt32LE(value | 0, record + member);
  set(Tm.Second, date.getUTCSeconds());
  set(Tm.Minute, date.getUTCMinutes());
  set(Tm.Hour, date.getUTCHours());
  set(Tm.Day, date.getUTCDate());
  set(Tm.Month, date.getUTCMonth());
  set(Tm.Year, year - 1900);
  set(Tm.Weekday, date.getUTCDay());
  set(Tm.DayOfYear, (date.getTime() - Date.UTC(year, 0)) / DAY);
  set(Tm.IsSummer, Number(isLocal && offset > Math.min(offsetAt(Date.UTC(year, 0)), offsetAt(Date.UTC(year, 6)))));
  set(Tm.Offset, isLocal ? offset : UNIVERSAL);
}

function readTime({ bytes }: Machine, record: Pointer, isLocal: boolean): number {
  const get = (member: Tm): number => bytes.readInt32LE(record + member);
  const parts = [
    get(Tm.Year) + 1900,
    get(Tm.Month),
    get(Tm.Day),
    get(Tm.Hour),
    get(Tm.Minute),
    get(Tm.Second),
  ] as const;
  return (isLocal ? new Date(...parts).getTime() : Date.UTC(...parts)) / 1000;
}

/** The clock and the calendar. `library.lua` replaces the functions that would use the environment or other programs. */
export function systemCalls(machine: Machine): SystemCalls {
  const refuse = (): never => {
    throw new Error("Lua's C library gave up");
  };
  return {
    abort: refuse,
    exit: refuse,
    system: () => -1,
    environ_get: () => 0,
    environ_sizes_get(count: Pointer, size: Pointer) {
      for (const result of [count, size]) machine.bytes.writeInt32LE(0, result);
      return 0;
    },
    emscripten_date_now: () => Date.now(),
    _emscripten_get_now_is_monotonic: () => 1,
    _tzset_js() {},
    _gmtime_js: (seconds: bigint, record: Pointer) => writeTime(machine, record, Number(seconds), false),
    _localtime_js: (seconds: bigint, record: Pointer) => writeTime(machine, record, Number(seconds), true),
    _mktime_js(record: Pointer) {
      const seconds = readTime(machine, record, true);
      if (Number.isNaN(seconds)) return -1n;
      writeTime(machine, record, seconds, true);
      return BigInt(seconds);
    },
    strftime(result: Pointer, room: number, format: Pointer, record: Pointer) {
      const isLocal = machine.bytes.readInt32LE(record + Tm.Offset) !== UNIVERSAL;
      const text = dateFormatter(machine.textAt(format), isLocal ? 'local' : 'utc')(readTime(machine, record, isLocal));
      return text.length < room ? machine.bytes.write(`${text}\0`, result, 'latin1') - 1 : 0;
    },
  };
}
