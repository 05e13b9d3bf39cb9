import type { RouteMetrics } from '../model/proxy.ts';
import type { Settings } from '../settings/table/index.ts';

/** ingress-nginx's histograms are named by what follows `nginx_ingress_controller_`. */
export function routeMetricsOf(s: Settings): RouteMetrics {
  const histograms: RouteMetrics['histograms'] = [
    { name: 'request_duration_seconds', measure: 'time', bounds: s.metricTimeBuckets },
    { name: 'connect_duration_seconds', measure: 'connect-time', bounds: s.metricTimeBuckets },
    { name: 'header_duration_seconds', measure: 'head-time', bounds: s.metricTimeBuckets },
    { name: 'response_duration_seconds', measure: 'server-time', bounds: s.metricTimeBuckets },
    { name: 'request_size', measure: 'bytes-in', bounds: s.metricLengthBuckets },
    { name: 'response_size', measure: 'bytes-out', bounds: s.metricLengthBuckets },
    { name: 'bytes_sent', measure: 'bytes-out', bounds: s.metricSizeBuckets },
  ];
  return {
    maxSeries: s.maxMetricSeries,
    histograms: s.nginxMetrics ? histograms : [],
    report: s.nginxMetrics ? { byHost: s.metricsByHost, statusClasses: s.metricStatusClasses } : undefined,
  };
}
