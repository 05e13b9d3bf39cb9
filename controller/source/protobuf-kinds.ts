// The kinds of which a cluster has thousands are listed as protobuf, which the API server makes several times faster than
// JSON. Only the fields that `trim.ts` keeps and the status are read. Kubernetes never gives a field another number.
import { type Decode, flag, integer, integerUnlessZero, message, pair, text, textUnlessEmpty } from './protobuf.ts';
import type { Resource } from './resources.ts';

const seconds = message<{ seconds?: number }>({ 1: ['seconds', integer] });
const two = (number: number): string => `${number}`.padStart(2, '0');
const time: Decode = (reader) => {
  const since = seconds(reader).seconds;
  if (since === undefined) return undefined;
  // `toISOString` takes as long as all the rest of an object.
  const date = new Date(since * 1000);
  const day = `${date.getUTCFullYear()}-${two(date.getUTCMonth() + 1)}-${two(date.getUTCDate())}T`;
  return [day, two(date.getUTCHours()), ':', two(date.getUTCMinutes()), ':', two(date.getUTCSeconds()), 'Z'].join('');
};

const either = message({ 1: ['isText', flag], 2: ['integer', integer], 3: ['text', text] });
const integerOrText: Decode = (reader) => {
  const value = either(reader);
  return value.isText ? value.text : value.integer;
};

const metadata = message({
  1: ['name', text],
  3: ['namespace', textUnlessEmpty],
  5: ['uid', textUnlessEmpty],
  7: ['generation', integerUnlessZero],
  8: ['creationTimestamp', time],
  11: ['labels', pair, 'map'],
  12: ['annotations', pair, 'map'],
});

const named = message({ 1: ['name', text] });

const portStatus = message({ 1: ['port', integer], 2: ['protocol', text], 3: ['error', text] });
const address = message({
  1: ['ip', textUnlessEmpty],
  2: ['hostname', textUnlessEmpty],
  3: ['ipMode', text],
  4: ['ports', portStatus, 'list'],
});
const status = message({ 1: ['loadBalancer', message({ 1: ['ingress', address, 'list'] })] });

const backendPort = message({ 1: ['name', textUnlessEmpty], 2: ['number', integerUnlessZero] });
const backend = message({
  3: ['resource', message({ 1: ['apiGroup', text], 2: ['kind', text], 3: ['name', text] })],
  4: ['service', message({ 1: ['name', text], 2: ['port', backendPort] })],
});
const path = message({ 1: ['path', textUnlessEmpty], 2: ['backend', backend], 3: ['pathType', text] });
const rule = message({
  1: ['host', textUnlessEmpty],
  2: ['', message({ 1: ['http', message({ 1: ['paths', path, 'list'] })] }), 'inline'],
});
const ingressSpec = message({
  1: ['defaultBackend', backend],
  2: ['tls', message({ 1: ['hosts', text, 'list'], 2: ['secretName', textUnlessEmpty] }), 'list'],
  3: ['rules', rule, 'list'],
  4: ['ingressClassName', text],
});

const servicePort = message({
  1: ['name', textUnlessEmpty],
  2: ['protocol', textUnlessEmpty],
  3: ['port', integer],
  4: ['targetPort', integerOrText],
  5: ['nodePort', integerUnlessZero],
  6: ['appProtocol', text],
});
const serviceSpec = message({
  1: ['ports', servicePort, 'list'],
  3: ['clusterIP', textUnlessEmpty],
  4: ['type', textUnlessEmpty],
  5: ['externalIPs', text, 'list'],
  10: ['externalName', textUnlessEmpty],
  18: ['clusterIPs', text, 'list'],
  23: ['trafficDistribution', text],
});

const endpoint = message({
  1: ['addresses', text, 'list'],
  2: ['conditions', message({ 1: ['ready', flag], 2: ['serving', flag], 3: ['terminating', flag] })],
  4: ['targetRef', message({ 3: ['name', textUnlessEmpty] })],
  6: ['nodeName', text],
  7: ['zone', text],
  8: ['hints', message({ 1: ['forZones', named, 'list'], 2: ['forNodes', named, 'list'] })],
});
const endpointPort = message({
  1: ['name', text],
  2: ['protocol', text],
  3: ['port', integer],
  4: ['appProtocol', text],
});

const listOf = (item: Decode): Decode =>
  message({
    1: ['metadata', message({ 2: ['resourceVersion', text], 3: ['continue', textUnlessEmpty] })],
    2: ['items', item, 'list'],
  });

export const PROTOBUF_LISTS: Partial<Record<Resource, Decode>> = {
  Ingress: listOf(message({ 1: ['metadata', metadata], 2: ['spec', ingressSpec], 3: ['status', status] })),
  Service: listOf(message({ 1: ['metadata', metadata], 2: ['spec', serviceSpec], 3: ['status', status] })),
  EndpointSlice: listOf(
    message({
      1: ['metadata', metadata],
      2: ['endpoints', endpoint, 'list'],
      3: ['ports', endpointPort, 'list'],
      4: ['addressType', text],
    }),
  ),
};

/** The body of a refusal. */
export const failure = message<{ message?: string }>({ 3: ['message', text] });
