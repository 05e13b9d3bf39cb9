import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyConfig } from '../../config/proxy.ts';

/** A frontend by its name or `#id`, as runtime commands give it. */
export function findFrontend(config: Config, name: string | undefined): ProxyConfig {
  if (name === undefined) throw new ConfigError('A frontend name is expected.');
  const found =
    config.frontends.get(name) ?? [...config.frontends.values()].find((each) => `#${config.idOf(each)}` === name);
  if (!found) throw new ConfigError('No such frontend.');
  return found;
}
