import { HAPROXY_RELEASE_DATE, VERSION } from '../../config/version.ts';
import { splitUptime } from '../../core/commands/text.ts';
import { listenersOf } from '../../core/listeners.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { readSystemFile } from '../../io/system-files.ts';
import type { Field } from './field.ts';
import { keyOf, Slot } from './slots.ts';

export interface InfoLine extends Field {
  /** Its Prometheus name after `haproxy_process_`, if it has one. */
  metric: string;
  value: string | number;
}

export function descriptorLimit(): number | null {
  return Number(/^Max open files +(\d+)/m.exec(readSystemFile('/proc/self/limits'))?.[1]) || null;
}

/** The lines of `show info`, at HAProxy's positions. Those about its internals are left out. */
export function processInfo(master: MasterRuntime): InfoLine[] {
  const { config, process: control, stats } = master;
  const settings = config.global.process;
  const limits = master.backends.limits.global();
  const own = stats.totals.read(keyOf('process'));
  const frontends = [...config.frontends.keys()].map((name) => stats.totals.read(keyOf('frontend', name)));
  const sum = (slot: Slot): number => frontends.reduce((total, slots) => total + slots[slot]!, 0);
  const [days, hours, minutes, seconds] = splitUptime(control.startedAt);
  const { load, memory, pipes, waiting } = stats.usage();
  const handshakes = sum(Slot.TlsSessions) + sum(Slot.TlsResumed);
  const descriptors = descriptorLimit();
  const peers = [...master.tables.peers.groups.values()].flatMap((group) => [...group.peers.values()]);
  const jobs = own[Slot.Current]! + listenersOf(config).size;
  // oxfmt-ignore
  const rows: [number, string, string, string, string | number | null | undefined][] = [
    [0, 'Name', 'POS str', 'The product that scripts expect', 'HAProxy'],
    [1, 'Version', 'POS str', 'Version of the config language, and of Fairlead', VERSION],
    [2, 'Release_date', 'POS str', 'When that version of the language was released', HAPROXY_RELEASE_DATE],
    [3, 'Nbthread', 'CGS u32 nbthread', 'Number of workers', settings.workers],
    [4, 'Nbproc', 'CGS u32 nbproc', 'Always 1, since the figures cover all workers', 1],
    [5, 'Process_num', 'KGP u32 relative_process_id', 'Always 1', 1],
    [6, 'Pid', 'SGP u32', 'Process id of the master', process.pid],
    [7, 'Uptime', 'MDP str', 'Time since the start', `${days}d ${Number(hours)}h${minutes}m${seconds}s`],
    [8, 'Uptime_sec', 'MDP u32 uptime_seconds', 'Seconds since the start', Math.floor((Date.now() - control.startedAt) / 1000)],
    [9, 'Memmax_MB', 'CLP u32', "Limit on the workers' heaps in megabytes, as -m sets it, or 0", control.memoryLimit],
    [10, 'PoolAlloc_MB', 'MGP u32', 'Resident megabytes of the master and the workers', Math.floor(memory / 2 ** 20)],
    [11, 'PoolUsed_MB', 'MGP u32', 'The same as PoolAlloc_MB', Math.floor(memory / 2 ** 20)],
    [13, 'Ulimit-n', 'CLP u32 max_fds', 'Limit on the file descriptors of each process', descriptors],
    [14, 'Maxsock', 'CLP u32 max_sockets', 'Limit on the sockets of each process', descriptors],
    [15, 'Maxconn', 'CLP u32 max_connections', 'Limit on client connections, or 0', limits.maxconn],
    [16, 'Hard_maxconn', 'CLP u32 hard_max_connections', 'That limit as the config sets it', config.global.backends.limits.maxconn],
    [17, 'CurrConns', 'MGP u32 current_connections', 'Open client connections', own[Slot.Current]],
    [18, 'CumConns', 'MCP u32 connections_total', 'Client connections so far', own[Slot.Connections]],
    [19, 'CumReq', 'MCP u32 requests_total', 'Requests so far', sum(Slot.Requests)],
    [20, 'MaxSslConns', 'MMP u32 max_ssl_connections', 'Limit on TLS connections, or 0', limits.maxsslconn],
    [22, 'CumSslConns', 'MCP u32 ssl_connections_total', 'TLS connections from clients so far', handshakes + sum(Slot.TlsFailed)],
    [23, 'Maxpipes', 'CLP u32 max_pipes', 'Limit on the pipes for splicing: one for each worker', config.global.sockets.splice ? settings.workers : 0],
    [24, 'PipesUsed', 'MGP u32', 'Always 0, since a pipe is emptied as soon as it is filled', 0],
    [25, 'PipesFree', 'MGP u32', 'Pipes that the workers have opened', pipes],
    [26, 'ConnRate', 'MRP u32 current_connection_rate', 'New connections in the last second', own[Slot.ConnectionRate]],
    [27, 'ConnRateLimit', 'CLP u32 limit_connection_rate', 'Limit on new connections a second, or 0', limits.maxconnrate],
    [28, 'MaxConnRate', 'MMP u32 max_connection_rate', 'Most new connections in a second', own[Slot.ConnectionRatePeak]],
    [29, 'SessRate', 'MRP u32 current_session_rate', 'New sessions in the last second', own[Slot.SessionRate]],
    [30, 'SessRateLimit', 'CLP u32 limit_session_rate', 'Limit on new sessions a second, or 0', limits.maxsessrate],
    [31, 'MaxSessRate', 'MRP u32 max_session_rate', 'Most new sessions in a second', own[Slot.SessionRatePeak]],
    [33, 'SslRateLimit', 'CLP u32 limit_ssl_rate', 'Limit on new TLS connections a second, or 0', limits.maxsslrate],
    [37, 'SslFrontendSessionReuse_pct', 'MGP u32 frontend_ssl_reuse', 'Percentage of TLS handshakes that resumed a session', Math.floor((100 * sum(Slot.TlsResumed)) / (handshakes || 1))],
    [44, 'CompressBpsRateLim', 'CLP u32 limit_http_comp', 'Limit on the bytes compressed in a second, or 0', config.global.filters.maxCompressionRate],
    [47, 'Tasks', 'MGP u32 current_tasks', 'The same as Jobs', jobs],
    [48, 'Run_queue', 'MGP u32 current_run_queue', 'TLS handshakes and costly requests that wait for their turn', waiting],
    [49, 'Idle_pct', 'MaP u32 idle_time_percent', 'Percentage of time that the workers were idle', Math.round(100 - 100 * load)],
    [50, 'node', 'COS str', 'Name of this proxy', settings.node],
    [51, 'description', 'COS str', 'Description of this proxy', settings.description || null],
    [52, 'Stopping', 'MGP u32 stopping', '1 during a graceful stop', Number(control.stopping)],
    [53, 'Jobs', 'MGP u32 jobs', 'Open client connections and listeners', jobs],
    [55, 'Listeners', 'MGP u32 listeners', 'Addresses that frontends listen on', listenersOf(config).size],
    [56, 'ActivePeers', 'MGP u32 active_peers', 'Peers that are connected or being called', peers.filter(({ link, config }) => link ?? config).length],
    [57, 'ConnectedPeers', 'MGP u32 connected_peers', 'Peers that are connected', peers.filter(({ link }) => link).length],
    [58, 'DroppedLogs', 'MGP u32 dropped_logs_total', 'Log lines that were dropped', master.logs.dropped],
    [61, 'TotalBytesOut', 'MGP u64 bytes_out_total', 'Bytes sent to clients', sum(Slot.BytesOut)],
    [65, 'CumRecvLogs', 'MCP u32 recv_logs_total', 'Lines that log-forward sections have received', master.logs.received],
    [66, 'Build info', 'POS str', 'The same as Version', VERSION],
    [67, 'Memmax_bytes', 'CLP u32 max_memory_bytes', 'The same as Memmax_MB, in bytes', control.memoryLimit * 2 ** 20],
    [68, 'PoolAlloc_bytes', 'MGP u64 pool_allocated_bytes', 'Resident bytes of the master and the workers', memory],
    [69, 'PoolUsed_bytes', 'MGP u64 pool_used_bytes', 'The same as PoolAlloc_bytes', memory],
    [70, 'Start_time_sec', 'MDP u32 start_time_seconds', 'The start, in seconds since 1970', Math.floor(control.startedAt / 1000)],
  ];
  return rows.flatMap(([position, name, words, doc, value = null]) => {
    const [tags = '', type = '', metric = ''] = words.split(' ');
    return value === null ? [] : { position, name, tags, type, metric, doc, value };
  });
}
