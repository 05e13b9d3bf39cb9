/** What is counted, as positions in an array of numbers. The order says how two readings combine. */
export const enum Slot {
  // Sums. Workers report what they have added since their last report.
  Connections,
  Sessions,
  Requests,
  BytesIn,
  BytesOut,
  /** Responses by class, then those of no class. */
  Status1xx,
  Status2xx,
  Status3xx,
  Status4xx,
  Status5xx,
  StatusOther,
  DeniedConnections,
  DeniedSessions,
  DeniedRequests,
  DeniedResponses,
  RequestErrors,
  ConnectErrors,
  ResponseErrors,
  InternalErrors,
  ClientAborts,
  ServerAborts,
  Retries,
  Redispatches,
  FailedRewrites,
  Intercepted,
  Connects,
  Reuses,
  CacheLookups,
  CacheHits,
  CompressedIn,
  CompressedOut,
  CompressedResponses,
  TlsSessions,
  TlsResumed,
  TlsFailed,
  /** Sessions and requests by the client's version of HTTP. The other requests are HTTP/1. */
  H1Sessions,
  H2Sessions,
  H3Sessions,
  H2Requests,
  H3Requests,
  DatagramsReceived,
  DatagramsSent,
  DatagramsDropped,
  FlowsEvicted,
  SplicedIn,
  SplicedOut,
  /** The streams whose times are summed in the next four. The master turns those sums into averages. */
  Timed,
  QueueTime,
  ConnectTime,
  ResponseTime,
  TotalTime,

  // Peaks.
  QueueTimePeak,
  ConnectTimePeak,
  ResponseTimePeak,
  TotalTimePeak,
  /** In the order of the gauges below. */
  CurrentPeak,
  ConnectionRatePeak,
  SessionRatePeak,
  RequestRatePeak,
  /** Seconds since `EPOCH`. */
  LastSessionAt,

  // Gauges, which hold while their worker lives.
  Current,
  ConnectionRate,
  SessionRate,
  RequestRate,

  // Sums again, for backends only: for each histogram its buckets, the overflow and the sum of the times.
  ResponseHistogram,
  TotalHistogram = ResponseHistogram + 14,
  End = TotalHistogram + 14,
}

export const FIRST_PEAK = Slot.QueueTimePeak;
export const FIRST_GAUGE = Slot.Current;
export const GAUGE_COUNT = 4;

/** 2020, in seconds since 1970. Times counted from it stay small integers, which V8 adds fastest. */
export const EPOCH = 1_577_836_800;

/** The upper bounds of the histograms' buckets, in milliseconds. */
export const BUCKETS = [1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

export type Kind = 'process' | 'frontend' | 'listener' | 'backend' | 'server';

const ZEROS = Array.from({ length: Slot.End }, () => 0);

export function createSlots(kind: Kind): number[] {
  return ZEROS.slice(0, kind === 'backend' ? Slot.End : Slot.ResponseHistogram);
}

/** Names something that is counted. `member` is a server's name or a listener's address. */
export function keyOf(kind: Kind, proxy = '', member = ''): string {
  return `${kind} ${proxy} ${member}`;
}
