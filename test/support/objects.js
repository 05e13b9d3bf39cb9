/** Small Kubernetes objects for the controller's tests. They are valid both as manifests and for an API server. */

export function ingress(
  name,
  { namespace = 'default', host = `${name}.test`, service = name, secret, annotations, className = 'fairlead' } = {},
) {
  const backend = { service: { name: service, port: { number: 80 } } };
  return {
    apiVersion: 'networking.k8s.io/v1',
    kind: 'Ingress',
    metadata: { name, namespace, annotations },
    spec: {
      ingressClassName: className,
      tls: secret && [{ hosts: [host], secretName: secret }],
      rules: [{ host, http: { paths: [{ path: '/', pathType: 'Prefix', backend }] } }],
    },
  };
}

export function service(name, namespace = 'default') {
  return {
    apiVersion: 'v1',
    kind: 'Service',
    metadata: { name, namespace },
    spec: { ports: [{ name: 'http', port: 80 }] },
  };
}

/** An endpoint is an address, or `{address, conditions, pod}`. */
export function slice(name, port, endpoints = ['127.0.0.1'], namespace = 'default') {
  return {
    apiVersion: 'discovery.k8s.io/v1',
    kind: 'EndpointSlice',
    metadata: { name, namespace, labels: { 'kubernetes.io/service-name': name } },
    addressType: 'IPv4',
    ports: [{ name: 'http', port }],
    endpoints: endpoints
      .map((endpoint) => (typeof endpoint === 'string' ? { address: endpoint } : endpoint))
      .map(({ address, conditions = { ready: true }, pod }) => ({
        addresses: [address],
        conditions,
        targetRef: pod && { kind: 'Pod', name: pod },
      })),
  };
}

export function tlsSecret(name, { cert, key }, namespace = 'default') {
  const data = { 'tls.crt': btoa(cert), 'tls.key': btoa(key) };
  return { apiVersion: 'v1', kind: 'Secret', type: 'kubernetes.io/tls', metadata: { name, namespace }, data };
}

export function configMap(name, data, namespace = 'default') {
  return { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name, namespace }, data };
}

export function custom(kind, name, spec, namespace = 'default') {
  return { apiVersion: 'fairlead.dev/v1alpha1', kind, metadata: { name, namespace }, spec };
}

export function namespace(name, labels) {
  return { apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } };
}

/** An Ingress for `NAME.test` with its Service and endpoints, which are those of a test origin. */
export function site(name, origin, options = {}) {
  const address = origin.address.split(':')[0];
  return [
    service(name, options.namespace),
    slice(name, origin.port, [address], options.namespace),
    ingress(name, options),
  ];
}
