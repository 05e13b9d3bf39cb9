/** Small objects of Gateway API. They are valid both as manifests and for an API server. */

export const CONTROLLER = 'fairlead.dev/gateway-controller';

/** `id` is `namespace/name`, or a name in `default`. */
export function gatewayObject(kind, id, spec, metadata) {
  const [name, namespace = 'default'] = id.split('/').reverse();
  return { apiVersion: 'gateway.networking.k8s.io/v1', kind, metadata: { name, namespace, ...metadata }, spec };
}

export const gatewayClass = (name = 'fairlead', controllerName = CONTROLLER) =>
  gatewayObject('GatewayClass', name, { controllerName }, { namespace: undefined });

/** A Gateway with an HTTP listener on each port. */
export function gateway(id, ports, spec, metadata) {
  const listeners = ports.map((port) => ({ name: `http-${port}`, protocol: 'HTTP', port }));
  return gatewayObject('Gateway', id, { gatewayClassName: 'fairlead', listeners, ...spec }, metadata);
}

/** A route from Gateways of its namespace to port 80 of a Service. */
export function httpRoute(id, gateways, service, rule) {
  const parentRefs = [gateways].flat().map((name) => ({ name }));
  return gatewayObject('HTTPRoute', id, {
    parentRefs,
    rules: [{ backendRefs: [{ name: service, port: 80 }], ...rule }],
  });
}
