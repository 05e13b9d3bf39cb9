import type { ConfigChange } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import { ACME_SECTION } from '../tls/config/acme-section.ts';
import type { CertificateStore } from '../tls/store.ts';
import { Renewal, type RenewalHost } from './renewal.ts';

declare module '../../core/slots.ts' {
  interface MasterSlots {
    readonly acme: AcmeMaster;
  }
}

function renewalHostFor(runtime: MasterRuntime): RenewalHost {
  return {
    current: (name) => runtime.tls.store.inventory.cert.get(name) ?? undefined,
    serve: (name, parts) => runtime.tls.edit({ action: 'set-pair', name, parts }),
    async setToken(map, token, thumbprint) {
      if (map !== undefined && !(await runtime.samples.setMapEntry(map, token, thumbprint))) {
        throw new Error(`no rule reads the map '${map}', so nothing would answer the challenge`);
      }
    },
    report: (level, message) => {
      runtime.traces.report('acme', level === 'notice' ? 'response' : 'error', {}, () => [message]);
      runtime.logs.notify(level, message);
    },
  };
}

/** Issues and renews the certificates that name an `acme` section. */
export class AcmeMaster implements Subsystem {
  readonly renewals = new Map<string, Renewal>();
  private readonly certificates: CertificateStore;
  private readonly host: RenewalHost;
  /** No order starts before a worker could answer its challenge. */
  private serving = false;

  constructor(runtime: MasterRuntime) {
    this.certificates = runtime.tls.store;
    this.host = renewalHostFor(runtime);
    runtime.workers.onJoin(() => {
      if (this.serving) return;
      this.serving = true;
      for (const renewal of this.renewals.values()) renewal.schedule();
    });
  }

  apply({ config }: ConfigChange): void {
    const sections = config.sections(ACME_SECTION);
    const { acmeScheduler: automatic, httpClient: http } = config.global.tls;
    const unwanted = new Map(this.renewals);
    for (const [name, pair] of sections.size > 0 ? this.certificates.inventory.cert : []) {
      const section = pair?.acme && sections.get(pair.acme.section);
      if (!pair?.acme || !section) continue;
      const terms = { order: pair.acme, section, http, automatic };
      const renewal = this.renewals.get(name) ?? new Renewal(name, terms, this.host);
      this.renewals.set(name, renewal);
      unwanted.delete(name);
      if (this.serving) renewal.update(terms);
    }
    for (const [name, renewal] of unwanted) {
      renewal.drop();
      this.renewals.delete(name);
    }
  }

  find(name: string): Renewal {
    const renewal = this.renewals.get(name);
    if (!renewal) throw new ConfigError(`No certificate named '${name}' is configured with ACME.`);
    return renewal;
  }

  stop(): void {
    for (const renewal of this.renewals.values()) renewal.drop();
  }
}
