import { ConfigError } from '../../../config/diagnostics.ts';
import { type ActionKeyword, SET_KEYWORDS } from '../../../core/action.ts';

export const USE_SERVICE: ActionKeyword = {
  name: 'use-service',
  args: 'prometheus-exporter|lua.<name>',
  sets: ['tcpRequest', 'httpRequest'],
  doc: 'Lets a service answer in the place of a server: the metrics for Prometheus, or a Lua function.',
  compile(args, scope) {
    const service = scope.language.services.take(args, "after 'use-service'");
    if (service.sets.some((set) => set === scope.phase)) return service.compile(args, scope, '');
    throw new ConfigError(`the service '${service.name}' belongs to '${SET_KEYWORDS[service.sets[0]!]}'`);
  },
};
