import type { FilterModel } from './model.ts';

export interface OtelSettings {
  filters: readonly FilterModel[];
}

export const DEFAULT_OTEL_SETTINGS: Readonly<OtelSettings> = { filters: [] };
