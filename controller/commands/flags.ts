import { isIP, type ListenOptions } from 'node:net';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { type AddressRange, parseRange } from '../gateways/address-range.ts';
import { parseServiceTemplate, type ServiceTemplate } from '../gateways/service-template.ts';
import { INSPECTION_DEADLINE } from '../model/firewall.ts';
import type { PlanOptions } from '../plan.ts';
import type { LogFlags } from '../report/log.ts';
import type { Reference } from '../settings/values.ts';

/** What every command but `proxy` takes. */
export interface CommonFlags extends LogFlags {
  manifests?: string[];
  kubeconfig?: string;
  watchNamespace?: string[];
  watchNamespaceSelector?: string;
  /** Set by `check` and `explain`: the manifests go on top of the cluster. */
  cluster?: boolean;
  /** For manifests that name no namespace. */
  namespace?: string;
  /** The first is our own, which names the Lease and the ACME account. */
  ingressClass: [string, ...string[]];
  disableCatchAll?: boolean;
  annotationsPrefix?: string;
  set?: Record<string, string>;
  allClasses?: boolean;
  watchIngressWithoutClass?: boolean;
  /** Set by `run`. */
  standalone?: boolean;
  profile: PlanOptions['profile'];
  engine: PlanOptions['engine'];
  configmap?: Reference;
  tcpServicesConfigmap?: Reference;
  udpServicesConfigmap?: Reference;
  defaultSslCertificate?: Reference;
  bindAddress?: string;
  httpPort: number;
  httpsPort: number;
  statsPort: number;
  healthPort: number;
  publicHttpsPort?: number;
  http3?: boolean;
  publishService?: Reference;
  publishAddress?: string[];
  workers?: number;
  zone?: string;
  nameServer?: string[];
  wafSocket?: string;
  peersService?: Reference;
  peersPort: number;
  acmeDirectory?: string;
  gatewayControllerName?: string;
  gatewayAddresses?: AddressRange;
  gatewayConfigmap?: Reference;
}

/** What `controller` and `run` take besides. Times are in seconds. */
export interface ServingFlags extends CommonFlags {
  configDir?: string;
  masterSocket?: string;
  /** What there is to say of the flags that only ingress-nginx has. */
  notes: string[];
  healthAddress?: string;
  healthCheckPath?: string;
  ingressStatus: boolean;
  statusClass?: string[];
  publishNodesOf?: string;
  nodeAddress: 'external' | 'internal';
  admissionWebhook?: string;
  admissionSecret?: Reference;
  admissionPort: number;
  electionId?: string;
  leaseDuration: number;
  watchTimeout: number;
  reloadInterval: number;
  shutdownDelay: number;
  drainTimeout?: number;
  jwksRefresh: number;
  acmeEmail?: string;
  acmeAccountSecret?: Reference;
  gatewayPodsService?: Reference;
  gatewayServiceTemplate?: ServiceTemplate;
}

/** What `check` and `explain` take besides. */
export interface ReportFlags extends CommonFlags {
  output: 'text' | 'json';
}

export interface ConvertFlags extends CommonFlags {
  gateway?: { namespace: string; name: string };
  gatewayClass: string;
}

/** Times are in seconds. */
export interface WafFlags extends LogFlags {
  listen: ListenOptions;
  admin?: ListenOptions;
  rules?: string;
  rulesDir?: string;
  coreRules: string;
  workers: number;
  deadline: number;
  shutdownDelay: number;
}

const DNS_NAME = /^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$/;

function checked<T>(expected: string, parse: (text: string) => T | false): (text: string) => T {
  return (text) => {
    const value = parse(text);
    if (value === false) throw new InvalidArgumentError(`Expected ${expected}.`);
    return value;
  };
}

function whole(least: number, most: number): (text: string) => number {
  const expected = `a whole number from ${least} to ${most}`;
  return checked(expected, (text) => /^\d+$/.test(text) && +text >= least && +text <= most && +text);
}

export const seconds = checked(
  'seconds, at most a day',
  (text) => /^\d+(\.\d+)?$/.test(text) && +text <= 86_400 && +text,
);
const port = whole(1, 65_535);
const dnsName = checked('a Kubernetes name', (text) => DNS_NAME.test(text) && text);
const address = checked('an IP address', (text) => isIP(text) !== 0 && text);
const host = checked('an IP address or a host name', (text) => (isIP(text) !== 0 || DNS_NAME.test(text)) && text);
const urlPath = checked('a path that begins with /', (text) => /^\/[!-~]*$/.test(text) && text);
const selector = checked('a label selector, such as team=shop', (text) => /^[\w!][\w ./=!(),-]*$/.test(text) && text);
const httpsUrl = checked('an https URL', (text) => URL.canParse(text) && text.startsWith('https://') && text);

const addressRange = checked('a range of addresses, such as 192.0.2.0/24', parseRange);
const controllerName = checked(
  'DOMAIN/PATH, such as example.com/gateway',
  (text) => /^[a-z0-9][-.a-z0-9]*\/[\w/.~%!$&'()*+,;=:-]+$/.test(text) && text,
);
const serviceTemplate = checked(
  'JSON with metadata.labels, metadata.annotations or a spec without ports and selector',
  parseServiceTemplate,
);

const qualifiedName = checked('NAMESPACE/NAME', (text): Reference | false => {
  const [namespace = '', name = '', ...rest] = text.split('/');
  return DNS_NAME.test(namespace) && DNS_NAME.test(name) && rest.length === 0 && { namespace, name };
});

/** `address`, `address:port` or `[address]:port`, as `address:port` or `[address]:port`. */
export const nameServer = checked('an IP address, with or without a port', (text) => {
  if (isIP(text)) return isIP(text) === 6 ? `[${text}]:53` : `${text}:53`;
  const [, v6, v4 = '', number = 0] = /^(?:\[(.+)\]|(.+)):([1-9]\d*)$/.exec(text) ?? [];
  return (v6 ? isIP(v6) === 6 : isIP(v4) === 4) && +number <= 65_535 && text;
});

/** For a flag that is repeated, or given a list with commas. */
function listOf(parse: (text: string) => string): (text: string, earlier?: string[]) => string[] {
  return (text, earlier = []) => [...new Set([...earlier, ...text.split(',').map((item) => parse(item.trim()))])];
}

const DEFAULT_CLASSES = ['fairlead'];

/** The first `--ingress-class` replaces the default, and the others add to it. */
function classNames(text: string, earlier: string[]): string[] {
  return listOf(dnsName)(text, earlier === DEFAULT_CLASSES ? [] : earlier);
}

function keyAndValue(text: string, earlier?: Record<string, string>): Record<string, string> {
  const [, key, value = ''] = /^([\w.-]+)=(.*)$/s.exec(text) ?? [];
  if (!key) throw new InvalidArgumentError('Expected KEY=VALUE.');
  return { ...earlier, [key]: value };
}

function choice(flags: string, description: string, choices: string[]): Option {
  return new Option(flags, description).choices(choices);
}

/** `overCluster`: whether manifests can go on top of a cluster, and not only in its place. */
export function addCommonFlags(command: Command, overCluster = false): Command {
  const manifests = new Option('--manifests <path>', 'a file, a folder or - to read instead of a cluster; repeatable')
    .argParser((path, earlier: string[] | undefined) => [...(earlier ?? []), path])
    .conflicts(overCluster ? [] : ['kubeconfig', 'watchNamespace', 'watchNamespaceSelector']);
  const classes = new Option('--ingress-class <name>', 'a class of Ingresses to serve; repeatable')
    .argParser(classNames)
    .default(DEFAULT_CLASSES, DEFAULT_CLASSES.join());
  command
    .addOption(manifests)
    .option('--kubeconfig <file>', "the cluster to read (default: the pod's, else the usual kubeconfig)")
    .option('--watch-namespace <names>', 'read only these namespaces', listOf(dnsName))
    .option('--watch-namespace-selector <selector>', 'serve only the namespaces with these labels', selector)
    .addOption(classes)
    .option('--watch-ingress-without-class', 'also serve the Ingresses that name no class')
    .option('--disable-catch-all', 'serve no Ingress that has a default backend')
    .option('--annotations-prefix <prefix>', 'what stands for nginx.ingress.kubernetes.io in annotations', dnsName)
    .addOption(choice('--profile <name>', 'whose defaults to use', ['standard', 'ingress-nginx']).default('standard'))
    .addOption(choice('--engine <name>', 'the proxy that runs the config', ['fairlead', 'haproxy']).default('fairlead'))
    .option('--configmap <namespace/name>', 'the ConfigMap of global settings', qualifiedName)
    .option('--set <key=value>', 'a global setting, unless the ConfigMap has that key; repeatable', keyAndValue)
    .option('--tcp-services-configmap <namespace/name>', 'the ConfigMap of TCP ports', qualifiedName)
    .option('--udp-services-configmap <namespace/name>', 'the ConfigMap of UDP ports', qualifiedName)
    .option('--default-ssl-certificate <namespace/name>', 'the Secret for hosts without a certificate', qualifiedName)
    .option('--bind-address <address>', 'where to listen (default: 127.0.0.1 for run, else everywhere)', address)
    .option('--http-port <port>', "the proxy's HTTP port", port, 8080)
    .option('--https-port <port>', "the proxy's HTTPS port", port, 8443)
    .option('--stats-port <port>', "the proxy's /stats and /metrics", port, 8404)
    .option('--health-port <port>', "the controller's /healthz, /readyz and /metrics", port, 10254)
    .option('--public-https-port <port>', 'the HTTPS port that clients use, for redirects and Alt-Svc', port)
    .option('--http3', 'also serve HTTP/3, on the UDP port of each HTTPS port')
    .option('--publish-service <namespace/name>', "the Service whose address goes in Ingresses' status", qualifiedName)
    .option('--publish-address <address>', "an address for Ingresses' status; repeatable", listOf(host))
    .option('--workers <n>', "the proxy's workers (default: from the CPU limit)", whole(1, 64))
    .option('--zone <name>', "this replica's zone (default: that of the node in NODE_NAME)")
    .option('--name-server <address>', "for ExternalName Services (default: this machine's)", listOf(nameServer))
    .option('--waf-socket <path>', 'where `fairlead waf` listens (run starts its own there)')
    .option('--peers-service <namespace/name>', "the replicas' headless Service, to share rate limits", qualifiedName)
    .option('--peers-port <port>', 'where the replicas exchange counters', port, 10000)
    .option('--acme-directory <url>', 'the ACME authority for kubernetes.io/tls-acme', httpsUrl)
    .option('--gateway-controller-name <name>', 'the controllerName of the GatewayClasses to serve', controllerName)
    .option('--gateway-addresses <cidr>', 'give each Gateway one of these local addresses', addressRange)
    .option('--gateway-configmap <namespace/name>', "keeps Gateways' ports (default: CLASS-gateways)", qualifiedName);
  return addLogFlags(command);
}

function addLogFlags(command: Command): Command {
  return command
    .addOption(choice('--log-level <level>', 'the least to log', ['debug', 'info', 'warn', 'error']).default('info'))
    .addOption(choice('--log-format <format>', '(default: text on a terminal, else json)', ['json', 'text']));
}

export function addServingFlags(command: Command): Command {
  const nodeAddress = choice('--node-address <type>', 'which address of a node to prefer', ['external', 'internal']);
  return addCommonFlags(command)
    .option('--health-address <address>', 'where the health port listens (default: --bind-address)', address)
    .option('--health-check-path <path>', 'one more path of the health port that answers as /healthz does', urlPath)
    .option('--no-ingress-status', 'write the status of no Ingress')
    .option('--status-class <name>', 'write status for this class, whoever owns it; repeatable', listOf(dnsName))
    .option('--publish-nodes-of <selector>', "put the nodes of these pods in Ingresses' status", selector)
    .addOption(nodeAddress.default('external'))
    .option('--admission-webhook <name>', 'the ValidatingWebhookConfiguration to answer for', dnsName)
    .option('--admission-secret <namespace/name>', "the Secret that keeps the webhook's certificate", qualifiedName)
    .option('--admission-port <port>', "the webhook's HTTPS port", port, 9443)
    .option('--election-id <name>', 'the Lease for leader election (default: CLASS-leader)', dnsName)
    .option('--lease-duration <seconds>', 'how long a silent leader keeps the lead', whole(2, 3600), 15)
    .option('--watch-timeout <seconds>', 'how often watches are renewed, which finds dead ones', whole(1, 3600), 45)
    .option('--reload-interval <seconds>', 'the least time between reloads', seconds, 0)
    .option('--shutdown-delay <seconds>', 'how long to go on after SIGTERM while unready', seconds, 0)
    .option('--jwks-refresh <seconds>', 'how often JWKS URLs are fetched', whole(1, 86_400), 300)
    .option('--gateway-pods-service <namespace/name>', 'selects our pods (default: --publish-service)', qualifiedName)
    .option('--gateway-service-template <json>', "the metadata and spec of each Gateway's Service", serviceTemplate)
    .option('--acme-email <address>', 'the contact of the ACME account')
    .option('--acme-account-secret <namespace/name>', "the account's key (default: CLASS-acme-account)", qualifiedName);
}

/** Refuses the flags that are sound one by one, but not together. */
export function checkServingFlags(flags: ServingFlags): void {
  if (flags.acmeDirectory && flags.manifests) throw new Error('--acme-directory needs a cluster to keep Secrets in');
  if (flags.admissionWebhook && flags.manifests) throw new Error('--admission-webhook needs a cluster to answer');
  const unserved = flags.statusClass?.find((name) => !flags.ingressClass.includes(name));
  if (unserved) throw new Error(`--status-class ${unserved} is not served; add --ingress-class ${unserved}`);
}

/** For the commands that look at the objects once. */
function addViewFlags(command: Command): Command {
  return addCommonFlags(
    command
      .option('--all-classes', 'take every Ingress as ours, whatever its class')
      .option('--cluster', 'put the manifests on top of the cluster, as kubectl apply would')
      .option('-n, --namespace <name>', "for manifests without one (default: the context's, else default)", dnsName),
    true,
  );
}

export function addReportFlags(command: Command): Command {
  return addViewFlags(
    command
      .addOption(choice('-o, --output <format>', 'how to print the result', ['text', 'json']).default('text'))
      .addOption(new Option('--json', 'the same as --output json').implies({ output: 'json' })),
  );
}

export function addConvertFlags(command: Command): Command {
  return addViewFlags(
    command
      .option(
        '--gateway <namespace/name>',
        "the Gateway to print (default: fairlead, in the Ingresses' namespace or in default)",
        qualifiedName,
      )
      .option('--gateway-class <name>', 'its class', dnsName, 'fairlead'),
  );
}

const listenAddress = checked('ADDRESS:PORT, or the path of a socket', (text): ListenOptions | false => {
  if (text.includes('/')) return { path: text };
  const [, v6, ip = v6 ?? '', number = ''] = /^(?:\[(.+)\]|(.+)):(\d+)$/.exec(text) ?? [];
  return isIP(ip) !== 0 && { host: ip, port: port(number) };
});

export function addWafFlags(command: Command): Command {
  command
    .requiredOption('--listen <address>', 'where proxies connect: ADDRESS:PORT, or the path of a socket', listenAddress)
    .option('--admin <address>', "for /metrics and /healthz (default: the socket's path and .admin)", listenAddress)
    .option('--rules <file>', 'for requests that name no rules (default: block by the Core Rule Set)')
    .option('--rules-dir <folder>', 'holds the files of rules that requests name')
    .option('--core-rules <folder>', 'holds the OWASP Core Rule Set', '/usr/share/modsecurity-crs')
    .option('--workers <n>', 'how many requests of one namespace are inspected at once', whole(1, 64), 1)
    .option('--deadline <seconds>', 'when an inspection is given up', whole(1, 600), INSPECTION_DEADLINE / 1000)
    .option('--shutdown-delay <seconds>', 'how long to go on after SIGTERM', seconds, 0);
  return addLogFlags(command);
}
