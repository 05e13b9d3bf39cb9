import type { RouteHistogram } from '../model/proxy.ts';

const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const LENGTHS = Array.from({ length: 10 }, (_, index) => 10 * (index + 1));
const SIZES = Array.from({ length: 7 }, (_, index) => 10 ** (index + 1));

/** ingress-nginx's histograms with its default buckets, named by what follows `nginx_ingress_controller_`. */
export const NGINX_HISTOGRAMS: readonly RouteHistogram[] = [
  { name: 'request_duration_seconds', measure: 'time', bounds: SECONDS },
  { name: 'connect_duration_seconds', measure: 'connect-time', bounds: SECONDS },
  { name: 'header_duration_seconds', measure: 'head-time', bounds: SECONDS },
  { name: 'response_duration_seconds', measure: 'server-time', bounds: SECONDS },
  { name: 'request_size', measure: 'bytes-in', bounds: LENGTHS },
  { name: 'response_size', measure: 'bytes-out', bounds: LENGTHS },
  { name: 'bytes_sent', measure: 'bytes-out', bounds: SIZES },
];
