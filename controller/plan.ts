import type { RouteMetrics } from './model/proxy.ts';
import type { Certificate } from './model/servers.ts';
import type { ObjectReader, ObjectRef } from './source/store.ts';

/** Where this replica runs, as far as that is known. */
export interface Location {
  node?: string;
  zone?: string;
}
export const GATEWAY_CONTROLLER = 'fairlead.dev/gateway-controller';

/** What the command line tells the model and the templates. */
export interface PlanOptions {
  ingressClass: string;
  /** More classes to serve, such as another controller's during a move. */
  otherClasses?: readonly string[];
  /** Serves no Ingress that has a default backend. */
  disableCatchAll?: boolean;
  /** Global settings from the command line. The ConfigMap's keys win. */
  settings?: Record<string, string>;
  /** Takes every Ingress as ours, to see what a migration would do. */
  allClasses?: boolean;
  /** Takes the Ingresses that name no class, even if ours is not the default one. */
  withoutClass?: boolean;
  /** The `controllerName` of the GatewayClasses that are ours, if not `GATEWAY_CONTROLLER`. */
  gatewayController?: string;
  profile: 'standard' | 'ingress-nginx';
  engine: 'fairlead' | 'haproxy';
  configMap?: { namespace: string; name: string };
  tcpServicesConfigMap?: { namespace: string; name: string };
  udpServicesConfigMap?: { namespace: string; name: string };
  defaultCertificateSecret?: { namespace: string; name: string };
  /** Absolute path of the folder as the proxy sees it. */
  configDir: string;
  /** Undefined means every address. */
  bindAddress?: string;
  /** Whether "every address" includes IPv6 on this machine. */
  ipv6: boolean;
  httpPort: number;
  httpsPort: number;
  statsPort: number;
  /** The HTTPS port that clients use, for redirects: 443 behind a Service, `httpsPort` for `run`. */
  publicHttpsPort: number;
  /** Every HTTPS listener also takes HTTP/3, on the UDP port of the same number. */
  http3?: boolean;
  /** Where the proxy reaches the controller over loopback. */
  healthPort: number;
  /** Where `healthPort` listens, if not at `bindAddress`. */
  healthAddress?: string;
  /** Whether a controller answers on `healthPort`. None does for a config that is only rendered. */
  hasController?: boolean;
  /** Set when the controller has a webhook. */
  admissionPort?: number;
  /** Where the proxy reaches the firewall's agent. A controller without one has no firewall. */
  firewallSocket?: string;
  workers: number;
  /** The most memory that the proxy can get, in bytes, where that is known. */
  proxyMemory?: number;
  location?: Location;
  /** Whether `kubernetes.io/tls-acme: "true"` orders certificates, and sends their challenges to `healthPort`. */
  acme?: boolean;
  /** Set when rate limits count across replicas. The Service's endpoints are the replicas, named after their pods. */
  peers?: { service: { namespace: string; name: string }; port: number; localName: string };
  /** Set for `run` and for manifests, where backends on loopback are the normal case. */
  standalone?: boolean;
  /** The objects come from files, whose authors run this machine. Their config stays free of keywords that guard it. */
  fromFiles?: boolean;
  /** Name servers (`address:port`) for ExternalName Services and URLs in settings. */
  nameServers: string[];
  /** Key and certificate in PEM, served where no Secret matches. */
  fallbackCertificate: string;
}

/** One thing that is wrong with one object, in words that say what to change. It becomes an Event. */
export interface Problem {
  object: ObjectRef;
  /** CamelCase, as Kubernetes Events want it: `ServiceNotFound`. */
  reason: string;
  message: string;
  /** `lost`: a route is not served. `closed`: it refuses every request. `degraded`: it is served, but not as asked. */
  effect: 'lost' | 'closed' | 'degraded';
}

export interface ServedCertificate {
  secret: ObjectRef;
  hosts: string[];
  notAfter: Date;
}

export interface CertifiedHost {
  host?: string;
  certificate: Certificate;
}

/** A certificate that an Ingress asks the controller to obtain. */
export interface CertificateOrder {
  ingress: ObjectRef;
  secret: ObjectRef;
  hosts: string[];
}

/** What a Gateway of ours needs from the network. The answer comes back through the store, as a `GatewayPlacement`. */
export interface GatewayNeeds {
  gateway: ObjectRef;
  uid: string | undefined;
  /** Sorts older Gateways first. */
  age: string;
  /** Of its valid listeners, those of its ListenerSets included. */
  ports: { protocol: 'TCP' | 'UDP'; port: number }[];
  /** Its `spec.addresses`. */
  addresses: { type: string; value: string | undefined }[];
  /** Its `spec.infrastructure`, for whatever is made for it. */
  labels: Record<string, string>;
  annotations: Record<string, string>;
}

/** A port that something other than a Gateway asks for, whether it got it or not. */
export interface PortClaim {
  protocol: 'TCP' | 'UDP';
  port: number;
  /** Sorts with the ages of Gateways. Empty for the administrator's, which go before all others. */
  age: string;
}

/**
 * Our part of the status of a Gateway API object, in that API's shape. Its conditions lack `lastTransitionTime`, and its
 * `parents` or `ancestors` are only ours. Undefined once we have nothing to say of the object.
 */
export interface StatusChange {
  object: ObjectRef;
  status: Record<string, unknown> | undefined;
}

/** An object that changed, with the generation that went into the plan. The store may be ahead of that. */
export interface Change extends ObjectRef {
  generation?: number;
  uid?: string;
}

/** How much more an object costs the proxy than it did, in the bytes of `COST`. */
export interface Growth {
  object: ObjectRef;
  bytes: number;
}

/** Everything that follows from one state of the store. A field whose content did not change keeps its identity. */
export interface Plan {
  /** `haproxy.cfg`, in pieces to be written one after another. An unchanged piece keeps its identity. */
  config: readonly Buffer[];
  /** Maps, certificates and other files, by content-derived path relative to the config folder. */
  files: ReadonlyMap<string, string>;
  /** The bytes of a large one of `files`, if they are at hand. */
  piecesOf(name: string): readonly Buffer[] | undefined;
  problems: readonly Problem[];
  /** Worth an Event, but no fault of any object, such as a Service whose pods are not ready. */
  notices: readonly Problem[];
  /** The served objects that this update rebuilt. */
  rebuilt: readonly Growth[];
  /** The Ingresses of our class, and the TCPServices and RoutePolicies in use, by `refKey`. The next update changes it in place. */
  served: ReadonlyMap<string, ObjectRef>;
  /** The Secrets, ConfigMaps and key sets that the model asked for, found or not, by `refKey`. No others need be in the store. */
  wanted: ReadonlyMap<string, ObjectRef>;
  /** The statuses that this update changed. */
  statusChanges: readonly StatusChange[];
  gateways: readonly GatewayNeeds[];
  portClaims: readonly PortClaim[];
  certificates: readonly ServedCertificate[];
  /** As of the latest update. A listener's own certificate has no host. */
  certifiedHosts(): CertifiedHost[];
  routeMetrics: RouteMetrics | undefined;
  certificateOrders: readonly CertificateOrder[];
  /** The objects whose text went into this line of `haproxy.cfg` (counted from 1), or into this file or line of it. */
  ownersOf(place: { line: number } | { file: string; line?: number }): ObjectRef[];
}

/** Objects → model → files. It does no I/O, and the cost of an update follows what changed. */
export interface Planner {
  update(objects: ObjectReader, changes: readonly ObjectRef[]): Plan;
  /**
   * Closes the routes of an object that made the proxy refuse a config, from the next update until it
   * changes, or any object that went into its routes. With `killed`, the proxy died of it, and a change of endpoints is
   * not enough to risk that again.
   */
  setAside(object: ObjectRef, message: string, killed?: boolean): void;
  /** What the proxy said of each object that is set aside, by `refKey`. */
  readonly refusals: ReadonlyMap<string, string>;
}
