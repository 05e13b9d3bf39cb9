import { expected, flag, integer, stringType } from '../values.ts';
import { setting } from './setting.ts';

const MOST_BUCKETS = 50;

const buckets = stringType(`up to ${MOST_BUCKETS} rising numbers, with commas`, (text): number[] => {
  const bounds = text.split(',').map((item) => (/^\s*\d+(\.\d+)?(e[+-]?\d+)?\s*$/.test(item) ? Number(item) : NaN));
  const rises = bounds.every((bound, index) => bound >= (bounds[index - 1] ?? -1) + 1e-6 && bound < 1e12);
  return rises && bounds.length <= MOST_BUCKETS ? bounds : expected(buckets.name, text);
});

const ours = { extension: true };
const shapesNginx = { ...ours, needs: ['nginxMetrics'] };

export const METRICS = {
  maxMetricSeries: setting(
    integer(0, 1_000_000),
    '20000',
    'The most combinations of route, method and status in [the metrics](metrics.md#bounds).',
    ours,
  ),
  nginxMetrics: setting(
    flag,
    'false',
    "The health port also gives metrics [under ingress-nginx's names](metrics.md#under-ingress-nginxs-names).",
  ),
  metricTimeBuckets: setting(
    buckets,
    '0.005,0.01,0.025,0.05,0.1,0.25,0.5,1,2.5,5,10',
    'The buckets of its durations, in seconds.',
    shapesNginx,
  ),
  metricLengthBuckets: setting(
    buckets,
    '10,20,30,40,50,60,70,80,90,100',
    'The buckets of its `request_size` and `response_size`.',
    shapesNginx,
  ),
  metricSizeBuckets: setting(buckets, '10,100,1e3,1e4,1e5,1e6,1e7', 'The buckets of its `bytes_sent`.', shapesNginx),
  metricsByHost: setting(flag, 'true', 'Set to false to leave out its `host` label.', shapesNginx),
  metricStatusClasses: setting(flag, 'false', 'Its `status` label is a class, such as `2xx`.', shapesNginx),
};
