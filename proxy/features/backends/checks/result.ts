/** In the order of their numbers in `show servers state`, with the words that logs use. */
const DESCRIPTIONS = {
  UNK: 'Unknown',
  INI: 'Initializing',
  START: 'Starting',
  CHECKED: 'No status change',
  HANA: 'Health analyze',
  SOCKERR: 'Socket error',
  L4OK: 'Layer4 check passed',
  L4TOUT: 'Layer4 timeout',
  L4CON: 'Layer4 connection problem',
  L6OK: 'Layer6 check passed',
  L6TOUT: 'Layer6 timeout',
  L6RSP: 'Layer6 invalid response',
  L7TOUT: 'Layer7 timeout',
  L7RSP: 'Layer7 invalid response',
  L57DATA: 'Layer 5-7 data',
  L7OK: 'Layer7 check passed',
  L7OKC: 'Layer7 check conditionally passed',
  L7STS: 'Layer7 wrong status',
  PROCERR: 'External check error',
  PROCTOUT: 'External check timeout',
  PROCOK: 'External check passed',
};

export type CheckStatus = keyof typeof DESCRIPTIONS;
export const CHECK_STATUSES = Object.keys(DESCRIPTIONS) as readonly CheckStatus[];

export interface CheckResult {
  readonly status: CheckStatus;
  readonly code?: number;
  readonly info?: string;
}

/** The numbers are those of `show servers state`. */
export const enum Grade {
  Unknown,
  Neutral,
  Failed,
  Passed,
  /** The server works, and wants no new clients. */
  Conditional,
}

export function gradeOf(status: CheckStatus): Grade {
  if (status === 'UNK' || status === 'INI' || status === 'START') return Grade.Unknown;
  if (status === 'CHECKED') return Grade.Neutral;
  if (status === 'L7OKC') return Grade.Conditional;
  return status.endsWith('OK') ? Grade.Passed : Grade.Failed;
}

export function describeStatus(status: CheckStatus): string {
  return DESCRIPTIONS[status];
}

/** Whether the status comes with a code from the server. */
export function hasCode(status: CheckStatus): boolean {
  return CHECK_STATUSES.indexOf(status) > CHECK_STATUSES.indexOf('L57DATA');
}

const MAX_INFO = 127;

/** The text may come from the server, so it is cut short and kept to one printable line. */
export function cleanInfo(info = ''): string {
  return info.slice(0, MAX_INFO).replace(/[^ -~]/g, (char) => `#${char.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** As it follows a log message. `duration` is -1 where no check ran. */
export function formatResult({ status, code = 0, info }: CheckResult, duration: number): string {
  return [
    `, reason: ${describeStatus(status)}`,
    hasCode(status) ? `, code: ${code}` : '',
    info ? `, info: "${cleanInfo(info).replaceAll('"', "'")}"` : '',
    duration >= 0 ? `, check duration: ${duration}ms` : '',
  ].join('');
}
