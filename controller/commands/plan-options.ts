import { getServers } from 'node:dns';
import { readFileSync } from 'node:fs';
import { availableParallelism, hostname } from 'node:os';
import { resolve } from 'node:path';
import { getHeapStatistics } from 'node:v8';
import { fallbackCertificate } from '../apply/fallback-certificate.ts';
import type { PlanOptions } from '../plan.ts';
import { nameServer, type CommonFlags } from './flags.ts';

/** Every worker is a process, so a large node without a CPU limit must not get one for each core. */
const MOST_WORKERS_WITHOUT_LIMIT = 4;

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}

function workersFromCpuLimit(): number {
  const version1 = ['quota', 'period'].map((name) => readOrEmpty(`/sys/fs/cgroup/cpu/cpu.cfs_${name}_us`)).join(' ');
  const [quota = 0, period = 0] = (readOrEmpty('/sys/fs/cgroup/cpu.max') || version1).split(' ').map(Number);
  const limit = quota > 0 && period > 0 ? Math.ceil(quota / period) : MOST_WORKERS_WITHOUT_LIMIT;
  return Math.min(limit, availableParallelism(), 64);
}

/** The chart names the proxy's limit. The proxy of `run` has the same limits as this process, and two heaps to fill. */
function proxyMemory({ standalone }: CommonFlags): number | undefined {
  const named = Number(process.env.FAIRLEAD_PROXY_MEMORY);
  if (named > 0 || !standalone) return named || undefined;
  return Math.min(process.constrainedMemory() || Infinity, 2 * getHeapStatistics().heap_size_limit);
}

function checkPorts(flags: CommonFlags): void {
  const names = ['http', 'https', 'stats', 'health', ...(flags.peersService ? (['peers'] as const) : [])] as const;
  for (const name of names) {
    const first = names.find((other) => flags[`${other}Port`] === flags[`${name}Port`]);
    if (first !== name) throw new Error(`--${first}-port and --${name}-port are both ${flags[`${name}Port`]}`);
  }
}

/** Without a folder, nothing is written: the plan is only for looking at. */
export function planOptions(flags: CommonFlags, configDir?: string): PlanOptions {
  checkPorts(flags);
  const { profile, engine, bindAddress, httpPort, httpsPort, statsPort, healthPort, peersService } = flags;
  const reachedDirectly = configDir !== undefined && flags.manifests && !flags.publishService;
  const localName = process.env.POD_NAME || hostname();
  return {
    ingressClass: flags.ingressClass[0],
    otherClasses: flags.ingressClass.slice(1),
    disableCatchAll: flags.disableCatchAll,
    settings: flags.set,
    profile,
    engine,
    bindAddress,
    httpPort,
    httpsPort,
    statsPort,
    healthPort,
    allClasses: flags.allClasses,
    withoutClass: flags.watchIngressWithoutClass,
    gatewayController: flags.gatewayControllerName,
    standalone: flags.standalone || flags.manifests !== undefined,
    fromFiles: flags.manifests !== undefined,
    configMap: flags.configmap,
    tcpServicesConfigMap: flags.tcpServicesConfigmap,
    udpServicesConfigMap: flags.udpServicesConfigmap,
    defaultCertificateSecret: flags.defaultSslCertificate,
    configDir: resolve(configDir ?? '/etc/fairlead'),
    ipv6: readOrEmpty('/proc/net/if_inet6') !== '',
    publicHttpsPort: flags.publicHttpsPort ?? (reachedDirectly ? httpsPort : 443),
    firewallSocket: flags.wafSocket && resolve(flags.wafSocket),
    http3: flags.http3,
    workers: flags.workers ?? workersFromCpuLimit(),
    proxyMemory: proxyMemory(flags),
    location: { node: process.env.NODE_NAME, zone: flags.zone },
    acme: flags.acmeDirectory !== undefined,
    peers: peersService && { service: peersService, port: flags.peersPort, localName },
    // A link-local server's zone means nothing in the config.
    nameServers: flags.nameServer ?? getServers().flatMap((server) => (server.includes('%') ? [] : nameServer(server))),
    fallbackCertificate: fallbackCertificate(configDir),
  };
}
