import type { FilterModel } from './model.ts';

declare module '../../config/slots.ts' {
  interface ProxySlots {
    otel: Readonly<OtelSettings>;
  }
}

export interface OtelSettings {
  filters: readonly FilterModel[];
}

export const DEFAULT_OTEL_SETTINGS: Readonly<OtelSettings> = { filters: [] };
