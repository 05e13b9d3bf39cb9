import type { BindConfig } from './bind.ts';
import type { Place } from './diagnostics.ts';
import type { Language } from './language.ts';
import type { ServerConfig } from './server.ts';
import type { ProxySlots } from './slots.ts';

export type ProxyKind = 'defaults' | 'frontend' | 'backend' | 'listen';

/**
 * A compiled frontend, backend, listen or defaults section. The settings in its slots are shared with the defaults
 * section that they came from, so a keyword replaces them: `proxy.log = { ...proxy.log, format }`.
 */
export interface ProxyConfig extends ProxySlots {
  readonly kind: ProxyKind;
  readonly name: string;
  readonly place: Place;
  readonly isFrontend: boolean;
  readonly isBackend: boolean;
  /** The section that this one inherits from. */
  readonly defaults: ProxyConfig | null;
  /** 0 unless the section sets its own; see `Config.idOf`. */
  id: number;
  /** Set in the master: workers may compile it at its first use. */
  mayLieDormant: boolean;
  binds: readonly BindConfig[];
  servers: ServerConfig[];
}

const NO_BINDS: readonly BindConfig[] = [];

export function createProxy(
  { slots }: Language,
  kind: ProxyKind,
  name: string,
  place: Place,
  defaults: ProxyConfig | null,
): ProxyConfig {
  return Object.assign(slots.proxy(defaults), {
    kind,
    name,
    place,
    isFrontend: kind === 'frontend' || kind === 'listen',
    isBackend: kind === 'backend' || kind === 'listen',
    defaults,
    id: 0,
    mayLieDormant: false,
    binds: NO_BINDS,
    servers: [],
  });
}
