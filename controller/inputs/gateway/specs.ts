/** The fields of Gateway API's objects that are read, with the API's defaults. Manifest files pass no API server. */
import { z } from 'zod';

export const GROUP = 'gateway.networking.k8s.io';
export const ROUTE_KINDS = ['HTTPRoute', 'GRPCRoute', 'TLSRoute', 'TCPRoute', 'UDPRoute'] as const;
export type RouteKind = (typeof ROUTE_KINDS)[number];

const list = <T extends z.ZodType>(item: T, most: number) =>
  z
    .array(item)
    .max(most)
    .nullish()
    .transform((items) => items ?? []);
const text = z.string();
const name = text.min(1).max(253);
const port = z.int().min(1).max(65535);
const textMap = z.record(text, text).default({});
const hostname = text
  .max(253)
  .regex(
    /^(\*\.)?[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/,
    'expected a host name in lower case',
  );
const token = text.max(256).regex(/^[\w!#$%&'*+.^`|~-]+$/, 'expected a header name');

const UNITS = { h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
/** In milliseconds. */
const duration = text
  .regex(/^(\d{1,5}(h|ms|m|s)){1,4}$/, 'expected a duration such as 500ms or 1m30s')
  .transform((value) =>
    [...value.matchAll(/(\d+)(h|ms|m|s)/g)].reduce(
      (sum, [, amount, unit]) => sum + Number(amount) * UNITS[unit as keyof typeof UNITS],
      0,
    ),
  );

const reference = (kind: string, group = '') =>
  z.object({ group: text.default(group), kind: text.default(kind), namespace: name.optional(), name });
export type Reference = z.infer<ReturnType<typeof reference>>;

const selector = z.object({
  matchLabels: textMap,
  matchExpressions: list(
    z.object({ key: text, operator: z.enum(['In', 'NotIn', 'Exists', 'DoesNotExist']), values: list(text, 1000) }),
    100,
  ),
});
const namespaces = (from: 'Same' | 'None') =>
  z
    .object({ from: z.enum(['All', 'Same', 'Selector', 'None']).default(from), selector: selector.optional() })
    .prefault({});
export type Namespaces = z.infer<ReturnType<typeof namespaces>>;

const listener = z.object({
  name,
  hostname: hostname.optional(),
  port,
  protocol: text,
  tls: z
    .object({
      mode: z.enum(['Terminate', 'Passthrough']).default('Terminate'),
      certificateRefs: list(reference('Secret'), 64),
      options: textMap,
    })
    .optional(),
  allowedRoutes: z
    .object({ namespaces: namespaces('Same'), kinds: list(z.object({ group: text.default(GROUP), kind: text }), 8) })
    .prefault({}),
});
export type ListenerSpec = z.infer<typeof listener>;

const clientValidation = z.object({
  validation: z
    .object({
      caCertificateRefs: list(reference('ConfigMap'), 16),
      mode: z.enum(['AllowValidOnly', 'AllowInsecureFallback']).default('AllowValidOnly'),
    })
    .optional(),
});

const parameters = z.object({ kind: text, name: text }).optional();
export const classSpec = z.object({ controllerName: text, parametersRef: parameters });

export const gatewaySpec = z.object({
  gatewayClassName: name,
  listeners: list(listener, 64),
  addresses: list(z.object({ type: text.default('IPAddress'), value: text.optional() }), 16),
  infrastructure: z.object({ labels: textMap, annotations: textMap, parametersRef: parameters }).prefault({}),
  allowedListeners: z.object({ namespaces: namespaces('None') }).prefault({}),
  tls: z
    .object({
      backend: z.object({ clientCertificateRef: reference('Secret').optional() }).optional(),
      frontend: z
        .object({ default: clientValidation.optional(), perPort: list(z.object({ port, tls: clientValidation }), 64) })
        .optional(),
    })
    .optional(),
  defaultScope: text.optional(),
});
export type GatewaySpec = z.infer<typeof gatewaySpec>;

export const listenerSetParent = z.object({ parentRef: reference('Gateway', GROUP) });
export const listenerSetSpec = z.object({ listeners: list(listener, 64) });

export const grantSpec = z.object({
  from: list(z.object({ group: text, kind: text, namespace: text }), 16),
  to: list(z.object({ group: text, kind: text, name: text.optional() }), 16),
});

export const tlsPolicyTargets = z.object({
  targetRefs: list(z.object({ group: text.default(''), kind: text, name, sectionName: text.optional() }), 16),
});
export const tlsPolicySpec = z.object({
  validation: z.object({
    caCertificateRefs: list(reference('ConfigMap'), 8),
    wellKnownCACertificates: text.optional(),
    hostname,
    subjectAltNames: list(
      z.discriminatedUnion('type', [
        z.object({ type: z.literal('Hostname'), hostname }),
        z.object({ type: z.literal('URI'), uri: text.regex(/^[!-~]+$/, 'expected a URI') }),
      ]),
      5,
    ),
  }),
});

const backendReference = reference('Service').extend({ port: port.optional() });
export type BackendReference = z.infer<typeof backendReference>;

const headerValue = text.max(4096).regex(/^\P{Cc}*$/u, 'expected text without control characters');
const headerEdits = z.object({
  set: list(z.object({ name: token, value: headerValue }), 16),
  add: list(z.object({ name: token, value: headerValue }), 16),
  remove: list(token, 16),
});
export type HeaderEdits = z.infer<typeof headerEdits>;

const newPath = text.max(1024).regex(/^(\/[^\p{Cc}?#]*)?$/u, 'expected a path that begins with /');
const pathEdit = z.discriminatedUnion('type', [
  z.object({ type: z.literal('ReplaceFullPath'), replaceFullPath: newPath }),
  z.object({ type: z.literal('ReplacePrefixMatch'), replacePrefixMatch: newPath }),
]);
export type PathEdit = z.infer<typeof pathEdit>;

const cors = z.object({
  allowOrigins: list(text.regex(/^[!-~]+$/, 'expected an origin'), 64),
  allowCredentials: z.boolean().default(false),
  allowMethods: list(token, 16),
  allowHeaders: list(token, 64),
  exposeHeaders: list(token, 64),
  maxAge: z.int().min(0).default(5),
});
export type Cors = z.infer<typeof cors>;

const externalAuth = z.object({
  protocol: z.enum(['HTTP', 'GRPC']),
  backendRef: backendReference,
  http: z
    .object({
      path: text
        .max(1024)
        .regex(/^([\w/.~!$&'()*+,;=:@-]|%[\da-f]{2})*$/i, 'expected a path')
        .default(''),
      allowedHeaders: list(token, 64),
      allowedResponseHeaders: list(token, 64),
    })
    .prefault({}),
  grpc: z.object({ allowedHeaders: list(token, 64) }).prefault({}),
  forwardBody: z.object({ maxSize: z.int().min(0).max(65_535).default(0) }).prefault({}),
});
export type ExternalAuth = z.infer<typeof externalAuth>;

const filter = z.discriminatedUnion(
  'type',
  [
    z.object({ type: z.literal('RequestHeaderModifier'), requestHeaderModifier: headerEdits }),
    z.object({ type: z.literal('ResponseHeaderModifier'), responseHeaderModifier: headerEdits }),
    z.object({
      type: z.literal('RequestMirror'),
      requestMirror: z.object({
        backendRef: backendReference,
        percent: z.int().min(0).max(100).optional(),
        fraction: z.object({ numerator: z.int().min(0), denominator: z.int().min(1).default(100) }).optional(),
      }),
    }),
    z.object({
      type: z.literal('RequestRedirect'),
      requestRedirect: z.object({
        scheme: z.enum(['http', 'https']).optional(),
        hostname: hostname.optional(),
        path: pathEdit.optional(),
        port: port.optional(),
        statusCode: z.literal([301, 302, 303, 307, 308]).default(302),
      }),
    }),
    z.object({
      type: z.literal('URLRewrite'),
      urlRewrite: z.object({ hostname: hostname.optional(), path: pathEdit.optional() }),
    }),
    z.object({ type: z.literal('CORS'), cors }),
    z.object({ type: z.literal('ExternalAuth'), externalAuth }),
    z.object({ type: z.literal('ExtensionRef'), extensionRef: reference('') }),
  ],
  'this type of filter is not supported',
);
export type Filter = z.infer<typeof filter>;

const matchType = z.enum(['Exact', 'RegularExpression']).default('Exact');
const valueMatch = z.object({ type: matchType, name: token, value: headerValue });
export type ValueMatch = z.infer<typeof valueMatch>;

export const httpMatch = z.object({
  path: z
    .object({
      type: z.enum(['Exact', 'PathPrefix', 'RegularExpression']).default('PathPrefix'),
      value: headerValue.max(1024).default('/'),
    })
    .prefault({}),
  headers: list(valueMatch, 16),
  queryParams: list(valueMatch, 16),
  method: token.optional(),
});

export const grpcMatch = z.object({
  method: z.object({ type: matchType, service: headerValue.optional(), method: headerValue.optional() }).optional(),
  headers: list(valueMatch, 16),
});

/** Matches are read apart from the rest, so that a rule with a bad filter can still answer its requests with an error. */
export const ruleHead = z.object({ name: text.optional(), matches: list(z.unknown(), 64) });

export const ruleBody = z.object({
  filters: list(filter, 16),
  backendRefs: list(backendReference.extend({ weight: z.int().min(0).default(1), filters: list(filter, 16) }), 16),
  timeouts: z.object({ request: duration.optional(), backendRequest: duration.optional() }).prefault({}),
  retry: z
    .object({
      codes: list(z.int().min(400).max(599), 200),
      attempts: z.int().min(0).optional(),
      backoff: duration.optional(),
    })
    .optional(),
  sessionPersistence: z
    .object({
      sessionName: text.regex(/^\w[\w.-]{0,127}$/, 'expected letters, digits and - _ .').optional(),
      absoluteTimeout: duration.optional(),
      type: z.enum(['Cookie', 'Header']).default('Cookie'),
      cookieConfig: z.object({ lifetimeType: z.enum(['Session', 'Permanent']).default('Session') }).optional(),
    })
    .optional(),
});
export type RuleBody = z.infer<typeof ruleBody>;

const parentReference = reference('Gateway', GROUP).extend({ sectionName: text.optional(), port: port.optional() });
export type ParentReference = z.infer<typeof parentReference>;

export const routeParents = z.object({ parentRefs: list(parentReference, 32), useDefaultGateways: text.optional() });
export const routeSpec = z.object({ hostnames: list(hostname, 1024), rules: list(z.unknown(), 16) });

/** The value, or what is wrong with it and where. */
export function parsed<T>(schema: z.ZodType<T>, input: unknown, at: string): { value: T } | { fault: string } {
  const result = schema.safeParse(input ?? {});
  if (result.success) return { value: result.data };
  const { path, message } = result.error.issues[0] ?? { path: [], message: '' };
  const place = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`)).join('');
  return { fault: `${at}${place}: ${message.replace('Invalid input: ', '')}` };
}
