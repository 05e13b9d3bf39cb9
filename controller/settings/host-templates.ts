import { parseHost, stringType } from './values.ts';

/** The variables whose values are known when the config is written. */
export type Constants = Record<'namespace' | 'ingress_name' | 'service_name' | 'service_port', string>;

const CONSTANT =
  /\$(?:(namespace|ingress_name|service_name|service_port)\b|\{(namespace|ingress_name|service_name|service_port)\})/g;
const OWN_HOST = /^\$\{?(host|http_host|best_http_host|server_name|ssl_server_name)\}?$/;

/**
 * A host name that may hold the variables that are known when the config is written. `$host` alone stands for the
 * route's own host. Nothing else that a client sends may decide where the proxy connects.
 */
export function parseHostTemplate(text: string): string {
  if (OWN_HOST.test(text)) return '$host';
  const host = parseHost(text.replace(CONSTANT, 'x'));
  return text.includes('$') ? text.toLowerCase().replace(/\.$/, '') : host;
}

export const hostTemplate = stringType('a host name with $namespace or $service_name, or $host', parseHostTemplate);

export function expandHost(template: string, constants: Constants): string {
  return template.replace(CONSTANT, (_, bare?: keyof Constants, braced?: keyof Constants) =>
    constants[bare ?? braced ?? 'namespace'].toLowerCase(),
  );
}
