import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hostPatternOf } from '../../controller/model/host-patterns.ts';
import { NAMESPACES, SERVICES, anyIngresses, anyRequest } from '../routes/support/arbitraries.js';
import { config, secret, service } from '../routes/support/planning.js';
import { CA, pod } from '../routes/support/site.js';
import { createStage } from '../routes/support/stage.js';
import { eachEngine, request } from '../support/index.js';
import { runs } from '../support/property-runs.js';
import { DEFAULT_CERTIFICATE, WITH_DEFAULT, convertingStage } from './support.js';

/** More annotations for the Ingress of the same place. */
const extras = fc.array(
  fc.constantFrom(
    {},
    {},
    {},
    { 'rewrite-prefix': '/' },
    { 'rewrite-prefix': '/v2' },
    { 'allow-list': '192.0.2.0/24' },
    { 'request-headers': 'X-Extra: yes', 'upstream-host': 'inner.test' },
    { 'server-alias': '**.test' },
  ),
  { minLength: 7, maxLength: 7 },
);

function withExtras(ingress, extra) {
  const more = Object.entries(extra).map(([key, value]) => [`fairlead.dev/${key}`, value]);
  const annotations = { ...Object.fromEntries(more), ...ingress.metadata.annotations };
  return { ...ingress, metadata: { ...ingress.metadata, annotations } };
}

async function answerOf(stage, { tls, method, host, path, query, headers }) {
  const response = await request(tls ? stage.httpsPort : stage.httpPort, {
    tls: tls && { servername: host.toLowerCase().replace(/\.?:\d+$/, '') },
    method,
    path: path + query,
    headers: { host, origin: 'https://app.test', ...headers },
  });
  const { location, 'x-pod': served, 'access-control-allow-origin': origin } = response.headers;
  const seen = served && JSON.parse(response.body);
  return {
    status: response.status,
    // The two proxies listen on ports of their own, which stand for the usual ones.
    location: location?.replace(`:${stage.httpPort}`, ':80').replace(`:${stage.httpsPort}`, ':443'),
    pod: served,
    origin,
    target: seen?.url,
    host: seen?.headers.host,
    extra: seen?.headers['x-extra'],
  };
}

/** What remains to compare, given the differences that the conversion names. */
function comparable(answer, reasons) {
  if (reasons.includes('NoService') && answer.status === 500) return { ...answer, status: 503 };
  if (!reasons.includes('FinalSlash') || !/:(80|443)\b/.test(answer.location)) return answer;
  return { ...answer, location: answer.location.replace(/\/+$/, '') };
}

eachEngine((engine) => {
  test('converted routes answer as their Ingresses did', { timeout: 600_000 }, async () => {
    const [before, after] = [await createStage(engine), await convertingStage(engine)];
    const { cert, key } = await CA.issue('a.test', { altNames: ['a.test', '*.a.test'] });
    const given = [DEFAULT_CERTIFICATE];
    for (const namespace of NAMESPACES) {
      given.push(secret(namespace, 'tls', { 'tls.crt': cert, 'tls.key': key }));
      for (const name of SERVICES) given.push(...service(namespace, name, [await pod(`${namespace}/${name}`)]));
    }
    const statuses = new Set();
    const agree = async (ingresses, more, profile, settings, requests) => {
      const objects = [...given, config(settings), ...ingresses.map((each, index) => withExtras(each, more[index]))];
      await Promise.all([before, after].map((stage) => stage.serve(objects, { profile, ...WITH_DEFAULT })));
      const { reasons, printed, differences } = after.conversion;
      const lostHosts = differences.flatMap(({ reason, message }) =>
        reason === 'HostLost'
          ? new RegExp(hostPatternOf(/^The host (\S+)/.exec(message)[1]).replace('(?i)', ''), 'i')
          : [],
      );
      for (const each of requests.filter(({ host }) => !lostHosts.some((lost) => lost.test(host)))) {
        const [was, is] = await Promise.all([answerOf(before, each), answerOf(after, each)]);
        statuses.add(was.status);
        // A canary without pods leaves its share to the main Service only in an Ingress.
        if (reasons.includes('IdleCanary') && is.status === 500) continue;
        const rewrittenOtherwise =
          [was.status, is.status].includes(400) || (was.pod === is.pod && was.target !== is.target);
        if (reasons.includes('PrefixSpelling') && rewrittenOtherwise) continue;
        expect(comparable(is, reasons), `${JSON.stringify(each)}\n${printed}`).toEqual(comparable(was, reasons));
      }
    };
    const profile = fc.constantFrom('standard', 'ingress-nginx');
    const settings = fc.constantFrom({}, {}, { 'default-backend': 'red/third' }, { 'host-fallthrough': 'false' });
    const requests = fc.array(anyRequest, { minLength: 40, maxLength: 40 });
    await fc.assert(fc.asyncProperty(anyIngresses, extras, profile, settings, requests, agree), {
      ...runs(30),
      endOnFailure: true,
    });
    expect([...statuses]).toEqual(expect.arrayContaining([200, 308, 403, 404, 503]));
  });
});
