/** A proxy that serves what `convert` makes of some objects, without their Ingresses. */
import { parseAllDocuments } from 'yaml';
import { asYaml } from '../../controller/commands/convert.ts';
import { convertIngresses } from '../../controller/convert/convert.ts';
import { CLASS, placement } from '../gateway/support.js';
import { planOptions, storeOf, tlsSecret } from '../routes/support/planning.js';
import { createStage } from '../routes/support/stage.js';
import { freePort } from '../support/index.js';

export const DEFAULT_CERTIFICATE = await tlsSecret('system', 'default', 'default.invalid');
export const WITH_DEFAULT = { defaultCertificateSecret: { namespace: 'system', name: 'default' } };

/** The objects are those of the printed text. */
export function converted(objects, options) {
  const conversion = convertIngresses(storeOf(objects), planOptions(options), { gatewayClass: 'fairlead' });
  const printed = asYaml(conversion);
  const manifests = parseAllDocuments(printed, { version: '1.1' }).map((document) => document.toJS());
  const reasons = [...new Set(conversion.differences.map(({ reason }) => reason))].sort();
  const ofKind = (kind) => manifests.filter((each) => each.kind === kind);
  return { ...conversion, printed, manifests, reasons, ofKind };
}

/** Like a stage, and its `httpPort` and `httpsPort` are those of the Gateway that `gateway` names. */
export async function convertingStage(engine) {
  const inner = await createStage(engine);
  const ports = { httpPort: await freePort(), httpsPort: await freePort() };
  const stage = Object.assign(Object.create(inner), ports, {
    async serve(objects, options, gateway = 'fairlead') {
      stage.conversion = converted(objects, { engine, ...ports, ...options });
      const { manifests, ofKind } = stage.conversion;
      const placements = ofKind('Gateway')
        .filter(({ metadata }) => metadata.name === gateway)
        .map((each) => placement(each, { 'TCP/80': ports.httpPort, 'TCP/443': ports.httpsPort }));
      const kept = objects.filter(({ kind, spec }) => kind !== 'Ingress' && !spec?.ingresses);
      return inner.serve([CLASS, ...kept, ...manifests, ...placements], options);
    },
  });
  return stage;
}
