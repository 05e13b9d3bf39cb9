import { z } from 'zod';
import { ROUTE_SETTINGS } from './table/index.ts';

const port = z.int().min(1).max(65535);

export const tcpServiceSpec = z
  .strictObject({
    port: port.describe(
      'The port that the proxy listens on. It must also be open on the Service in front of the proxy.',
    ),
    service: z
      .strictObject({
        name: z.string().min(1).describe('A Service in this namespace.'),
        port: z.union([port, z.string().min(1)]).describe("The number or name of the Service's port."),
      })
      .describe('Where connections go.'),
    tls: z
      .strictObject({ secretName: z.string().min(1).describe('A TLS Secret in this namespace.') })
      .optional()
      .describe('Ends TLS at the proxy.'),
    backendTls: z.boolean().optional().describe('Speaks TLS to the pods, without verifying them.'),
    acceptProxyProtocol: z.boolean().optional().describe('Every client connection begins with a PROXY header.'),
    sendProxyProtocol: z.enum(['v1', 'v2']).optional().describe('Begins each connection to a pod with a PROXY header.'),
    allowList: z.array(z.string()).min(1).optional().describe('Only these addresses and CIDR ranges may connect.'),
  })
  .describe('Forwards a TCP port of the proxy to a Service.');

export type TcpServiceSpec = z.infer<typeof tcpServiceSpec>;

export const routePolicyTargets = z
  .array(z.string().min(1))
  .min(1)
  .describe('The names of the Ingresses in this namespace that the settings apply to.');

const targetRefs = z
  .array(
    z.strictObject({
      group: z.enum(['gateway.networking.k8s.io']).optional().describe('The only group that there is to name.'),
      kind: z.enum(['Gateway', 'ListenerSet', 'HTTPRoute', 'GRPCRoute', 'TLSRoute', 'TCPRoute']).describe('Its kind.'),
      name: z.string().min(1).describe('Its name.'),
      sectionName: z.string().min(1).optional().describe('Only the listener or the rule of this name.'),
    }),
  )
  .min(1)
  .describe("The Gateways and routes in this namespace that the settings apply to. A route's win over its Gateway's.");

/** The objects of Gateway API that a RoutePolicy names. */
export function policyTargetsOf(spec: unknown): z.infer<typeof targetRefs> {
  return targetRefs.safeParse((spec as { targetRefs?: unknown } | null | undefined)?.targetRefs).data ?? [];
}

export const routePolicySpec = z
  .strictObject({
    ingresses: routePolicyTargets.optional(),
    targetRefs: targetRefs.optional(),
    ...Object.fromEntries(
      Object.entries(ROUTE_SETTINGS).map(([name, { type, doc }]) => [name, type.schema.optional().describe(doc)]),
    ),
  })
  .describe('Settings for some Ingresses, Gateways or routes. They win over annotations.');
