import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import type { Stream } from '../../../core/stream.ts';
import { fetchOf, fetchWith } from '../../../expressions/rows.ts';
import type { FetchKeyword } from '../../../expressions/sample.ts';
import { requireWorker } from '../../../expressions/worker-only.ts';
import { routeSettingsOf } from './section.ts';

function routeName({ routeEntry, config }: Stream): string | undefined {
  if (!routeEntry?.key) return undefined;
  for (const aliases of routeSettingsOf(config)?.aliases ?? []) {
    const alias = aliases.find(routeEntry.key);
    if (alias) return alias.value;
  }
  return routeEntry.key;
}

function compileLabel([name]: readonly string[], scope: Scope) {
  requireWorker('x-route_label', scope);
  if (!scope.proxy) throw new ConfigError("'x-route_label' belongs in a frontend, a backend or their defaults");
  const isWanted = (fact: { name: string }): boolean => fact.name === name;
  scope.link((config) => {
    const { labels = [], notes = [] } = routeSettingsOf(config) ?? {};
    if (![...labels, ...notes].some(isWanted)) throw new ConfigError(`'x-routes' has no label or note '${name}'`);
  });
  return (stream: Stream): string | undefined => {
    const { routes } = stream.runtime.statistics;
    const route = routes.routeOf(stream);
    if (!route || !routes.settings) return undefined;
    const label = routes.settings.labels.findIndex(isWanted);
    return label >= 0 ? route.labels[label] : route.notes[routes.settings.notes.findIndex(isWanted)];
  };
}

export const ROUTE_FETCHES: readonly FetchKeyword[] = [
  fetchOf('x-route', 'str', 'request', 'The key that was found in a map of `x-routes`, or its alias.', routeName),
  fetchWith('x-route_label(<name>)', 'str', 'end', "A label or note of the request's route.", compileLabel),
  fetchOf('x-be_description', 'str', 'backend', "The backend's `description`, or else its name.", (stream) => {
    const backend = stream.firstBackend ?? stream.backend;
    return stream.hasBackend ? backend.description || backend.name : undefined;
  }),
];
