import { setFlagsFromString } from 'node:v8';
import { ConfigFolder } from '../apply/config-folder.ts';
import { Delivery } from '../apply/delivery.ts';
import { Firewall, FirewallChild } from '../apply/firewall.ts';
import { MasterSocket } from '../apply/master-socket.ts';
import { Planning } from '../apply/planning.ts';
import { ProxyChild } from '../apply/proxy-child.ts';
import { idleConfig, proxyCommand, whyNoQuic } from '../apply/proxy-program.ts';
import { SyncLoop } from '../apply/sync-loop.ts';
import type { Plan, PlanOptions } from '../plan.ts';
import { serveHealth, type HealthEndpoints } from '../report/health.ts';
import { createLog, type Log } from '../report/log.ts';
import { type MeasuredState, Metrics } from '../report/metrics.ts';
import { NginxMetrics } from '../report/nginx/metrics.ts';
import { ProblemTracker } from '../report/problems.ts';
import { pause } from '../source/backoff.ts';
import { ClusterSource } from '../source/cluster.ts';
import { KeySets } from '../source/key-sets.ts';
import { locate } from '../source/location.ts';
import { proveSignature } from '../source/new-keys.ts';
import { Store } from '../source/store.ts';
import { ClusterDuties } from './cluster-duties.ts';
import { checkServingFlags, type ServingFlags } from './flags.ts';
import { returnMemoryWhenQuiet } from './memory-return.ts';
import { openSource } from './open-source.ts';
import { placementsToServe } from './placements.ts';
import { planOptions } from './plan-options.ts';

export type ControllerFlags = ServingFlags & { configDir: string; masterSocket: string };

/**
 * V8 would let the heap grow to four times what is live. Less saves 60 MB with 10,000 Ingresses. At the start nearly all
 * that is made stays, so collecting as often would only take time. So would compiling large functions into their callers,
 * then or later.
 */
const V8_FLAGS = {
  starting: '--heap-growing-percent=200 --max-inlined-bytecode-size-cumulative=200',
  running: '--heap-growing-percent=30',
};

function* after(first: string, rest: Iterable<string>): Iterable<string> {
  yield first;
  yield* rest;
}

/** Puts the parts together, and takes them from start-up to shutdown. */
export class Controller {
  private readonly flags: ControllerFlags;
  private readonly log: Log;
  private readonly store: Store;
  private readonly metrics = new Metrics();
  private planning: Planning | undefined;
  private proveSignature: HealthEndpoints['proveSignature'] | undefined;
  private duties: ClusterDuties | undefined;
  private child: ProxyChild | undefined;
  private firewall: Firewall | undefined;
  private loop: SyncLoop | undefined;
  private live: Plan | undefined;
  private unready: string | undefined = 'reading the objects';
  private failing = false;
  private stopping = false;

  constructor(flags: ControllerFlags) {
    this.flags = flags;
    this.store = new Store(flags.annotationsPrefix);
    this.log = createLog(flags);
  }

  /** Runs until SIGTERM or SIGINT. A second signal cuts the waiting short. */
  async run({ withProxy }: { withProxy: boolean }): Promise<void> {
    const { logger } = this.log;
    setFlagsFromString(V8_FLAGS.starting);
    returnMemoryWhenQuiet();
    const hurry = new AbortController();
    try {
      const signal = await new Promise<string>((resolve, reject) => {
        for (const name of ['SIGTERM', 'SIGINT'])
          process.on(name, () => (this.stopping ? hurry.abort() : resolve(name)));
        // The proxy's own stop signal, if sent here by mistake, would open Node's debugger.
        process.on('SIGUSR1', () => resolve('SIGUSR1'));
        this.start(withProxy, reject).catch(reject);
      });
      this.stopping = true;
      logger.info({ signal }, 'shutting down');
      const delayMs = this.live ? this.flags.shutdownDelay * 1000 : 0;
      await Promise.all([this.duties?.election.stop(), pause(delayMs, hurry.signal)]);
    } finally {
      this.loop?.stop();
      await this.child?.stop((this.flags.drainTimeout ?? 0) * 1000, hurry.signal);
      await this.firewall?.child?.stop();
    }
  }

  private async start(withProxy: boolean, fail: (error: Error) => void): Promise<void> {
    const { flags, store, metrics } = this;
    const log = this.log.logger;
    checkServingFlags(flags);
    for (const note of flags.notes) log.warn(note);
    const source = await openSource(flags, store, log, flags.watchTimeout);
    if (source instanceof ClusterSource) this.duties = new ClusterDuties(flags, source, store, metrics, log);
    await this.serveHealth();
    const admissionPort = flags.admissionWebhook ? flags.admissionPort : undefined;
    const options = {
      ...planOptions(flags, flags.configDir),
      http3: flags.http3 && (await this.proxyHasQuic()),
      hasController: true,
      healthAddress: flags.healthAddress,
      admissionPort,
    };
    if (source instanceof ClusterSource) await this.serveWebhook(source, options);
    const folder = new ConfigFolder(options.configDir);
    const delivery = this.prepareProxy(options, folder, withProxy);
    await source.start();
    // Listing keeps two cores busy, and planning only one.
    if (!this.stopping) delivery.startProxy();
    if (source instanceof ClusterSource) options.location = await locate(source.api, options, log);

    const problems = new ProblemTracker(store, log);
    problems.onChange = (lasting) => this.duties?.events.update(lasting);
    const keySets = new KeySets(store, flags.jwksRefresh * 1000);
    this.proveSignature = (id, token) => proveSignature(keySets, options.fallbackCertificate, id, token);
    const placements = placementsToServe(flags, options, store, log, this.duties?.gateways);
    this.planning = new Planning(options, store, source, keySets, placements);
    this.unready = 'waiting for the proxy to load the first config';
    this.loop = new SyncLoop({
      store,
      folder,
      delivery,
      metrics,
      log,
      planning: this.planning,
      reloadIntervalMs: flags.reloadInterval * 1000,
      onLive: (plan, changes) => {
        if (!this.live) {
          log.info({ objects: plan.served.size, http: flags.httpPort, https: flags.httpsPort }, 'ready');
          setFlagsFromString(V8_FLAGS.running);
        }
        this.live = plan;
        this.unready = undefined;
        this.failing = false;
        problems.update(
          plan,
          changes.some(({ kind }) => kind !== 'EndpointSlice' && kind !== 'Endpoints'),
        );
        this.duties?.onLive(plan, changes);
      },
      onFailure: (error) => {
        this.failing = true;
        // Someone is watching `run` start, and a port that is taken will not get better.
        if (withProxy && !this.live) fail(error);
        else log.error(`${error.message} (the last good config stays in use; trying again)`);
      },
    });
    if (!this.stopping) this.loop.start();
  }

  private async proxyHasQuic(): Promise<boolean> {
    const lack = await whyNoQuic(this.flags.engine);
    if (lack) this.log.logger.warn(`HTTP/3 is not offered, and HTTPS is served over TCP only: ${lack}`);
    return !lack;
  }

  private prepareProxy(options: PlanOptions, folder: ConfigFolder, withProxy: boolean): Delivery {
    const { engine, workers } = options;
    const localPeer = options.peers?.localName;
    const master = new MasterSocket(this.flags.masterSocket, engine);
    const idle = { config: [idleConfig(master.path, workers)], files: new Map() };
    if (withProxy || !folder.hasConfig) folder.replace(idle);
    if (withProxy) {
      const command = proxyCommand(engine);
      if (!command) throw new Error('--engine haproxy needs the haproxy program on the PATH');
      const args = ['-W', '-db', '-S', master.path, '-f', folder.configPath, ...(localPeer ? ['-L', localPeer] : [])];
      this.child = new ProxyChild([...command, ...args], this.log.logger);
    }
    this.firewall = this.prepareFirewall(options, withProxy);
    return new Delivery({ folder, master, engine, localPeer, idle, child: this.child, firewall: this.firewall });
  }

  private prepareFirewall({ firewallSocket, configDir, workers }: PlanOptions, own: boolean): Firewall | undefined {
    if (!firewallSocket) return undefined;
    const { logLevel, logFormat } = this.flags;
    const args = [`--listen=${firewallSocket}`, `--rules-dir=${configDir}/files`, `--workers=${workers}`];
    args.push(`--log-level=${logLevel}`, ...(logFormat ? [`--log-format=${logFormat}`] : []));
    return new Firewall(firewallSocket, own ? new FirewallChild(args, this.log.logger) : undefined);
  }

  private async serveWebhook(source: ClusterSource, plan: PlanOptions): Promise<void> {
    const { flags, duties } = this;
    if (!flags.admissionWebhook || !duties) return;
    const { Webhook } = await import('../admission/webhook.ts');
    const options = {
      configuration: flags.admissionWebhook,
      secret: flags.admissionSecret ?? { namespace: duties.namespace, name: `${flags.ingressClass[0]}-admission` },
      host: flags.bindAddress,
      port: flags.admissionPort,
      plan,
      isReady: () => this.live !== undefined,
    };
    await new Webhook(source, this.store, options, this.log.logger).start();
  }

  private async scrape(): Promise<Iterable<string>> {
    const { flags, metrics, duties } = this;
    const firewall = (await this.firewall?.metrics()) ?? '';
    const state: MeasuredState = {
      plan: this.live,
      leader: duties?.election.leading ?? false,
      setAside: this.planning?.planner.refusals.size ?? 0,
      failing: this.failing,
      droppedLogLines: this.log.dropped,
    };
    // Before the first config is live, only the profile can tell.
    const asNginx = this.live ? this.live.routeMetrics?.report : flags.profile === 'ingress-nginx';
    if (!asNginx) return [firewall, await metrics.scrape(state)];
    const master = new MasterSocket(flags.masterSocket, flags.engine);
    return after(firewall, await new NginxMetrics({ metrics, master, election: duties?.election.name }).scrape(state));
  }

  private async serveHealth(): Promise<void> {
    const { bindAddress, healthAddress, healthPort, healthCheckPath } = this.flags;
    const endpoints: HealthEndpoints = {
      whyUnready: () => (this.stopping ? 'shutting down' : this.unready),
      answerChallenge: (token) => this.duties?.account?.answer(token),
      proveSignature: (id, token) => this.proveSignature?.(id, token),
      healthPath: healthCheckPath,
      metricsType: this.metrics.contentType,
      metrics: () => this.scrape(),
    };
    await serveHealth(endpoints, healthAddress ?? bindAddress, healthPort);
  }
}
