import type { HttpListener } from '../../model/listeners.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Entrance } from './forwarded.ts';
import { listenerActions } from './listener-actions.ts';

const ALL_TEXT_TYPES = ['text/', 'application/', 'image/svg+xml', 'font/'];

export function compressedTypes(types: readonly string[]): string[] {
  return types.includes('*') ? ALL_TEXT_TYPES : [...new Set(['text/html', ...types])];
}

/** An HTTP listener as the ConfigMap's settings want every one to be. */
export function listenerOf(s: Settings, entrance: Entrance, hostTable: string): HttpListener {
  return {
    name: entrance.scheme,
    port: entrance.ownPort,
    proxyProtocol: s.proxyProtocolFrom ?? s.acceptProxyProtocol,
    hostTable,
    ...listenerActions(s, entrance),
    gzipTypes: s.gzip ? compressedTypes(s.gzipTypes) : undefined,
    brotli: s.brotli
      ? { level: s.brotliLevel, minSize: s.brotliMinLength, types: compressedTypes(s.brotliTypes) }
      : undefined,
    rawLines: s.frontendSnippet,
  };
}
