import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRequest } from '../../controller/commands/explain.ts';
import { explainRequest } from '../../controller/explain/explain.ts';
import { modelOf } from '../../controller/inputs/builder.ts';
import { eachEngine, request } from '../support/index.js';
import { runs } from '../support/property-runs.js';
import { NAMESPACES, SERVICES, anyIngresses, anyRequest } from './support/arbitraries.js';
import { planOptions, service, storeOf } from './support/planning.js';
import { pod } from './support/site.js';
import { createStage } from './support/stage.js';

eachEngine((engine) => {
  test('explain and the running proxy agree', { timeout: 600_000 }, async () => {
    const stage = await createStage(engine);
    const services = [];
    for (const namespace of NAMESPACES) {
      for (const name of SERVICES) {
        const { port } = await pod(`${namespace}/${name}`);
        services.push(...service(namespace, name, [{ port }]));
      }
    }
    const profile = fc.constantFrom('standard', 'ingress-nginx');
    const requests = fc.array(anyRequest, { minLength: 25, maxLength: 25 });
    const agree = async (ingresses, options, list) => {
      const objects = [...services, ...ingresses];
      await stage.serve(objects, options);
      const model = modelOf(storeOf(objects), planOptions(stage.options));
      for (const { tls, method, host, path, query, headers } of list) {
        const url = `${tls ? 'https' : 'http'}://${host}${path}${query}`;
        const lines = Object.entries(headers).map((pair) => pair.join(': '));
        const { outcome, winner } = explainRequest(model, parseRequest(url, method, lines));
        const response = await request(tls ? stage.httpsPort : stage.httpPort, {
          tls,
          method,
          path: path + query,
          headers: { host, ...headers },
        });
        const served = response.headers['x-pod'];
        expect(
          {
            status: served ? undefined : response.status,
            location: response.headers.location,
            pod: served,
            target: served && JSON.parse(response.body).url,
          },
          `${method} ${url}`,
        ).toEqual({
          status: outcome.status,
          location: outcome.location,
          pod: outcome.target && `${winner.ingress.split('/')[0]}/${winner.service.split(':')[0]}`,
          target: outcome.target,
        });
      }
    };
    await fc.assert(fc.asyncProperty(anyIngresses, fc.record({ profile }), requests, agree), {
      ...runs(20),
      endOnFailure: true,
    });
  });
});
