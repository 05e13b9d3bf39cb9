import { fileURLToPath } from 'node:url';
import { parseAllDocuments } from 'yaml';
import { controllerCommand } from '../../controller/commands/main.ts';
import { translateNginxFlags } from '../../controller/commands/nginx-flags.ts';
import { runProcess } from '../support/index.js';

const CHART = fileURLToPath(new URL('../../charts/fairlead', import.meta.url));

/** The flags as the controller reads them. It throws where the controller would refuse to start. */
function flagsOf({ args }) {
  const command = controllerCommand()
    .exitOverride()
    .action(() => {});
  const words = args.map((word) => word.replaceAll('$(POD_NAMESPACE)', 'system'));
  return command.parse(translateNginxFlags(words).args, { from: 'user' }).opts();
}

/** Renders the release `fairlead` in the namespace `system`, from values or from the text of a values file. */
export async function render(values) {
  const input = typeof values === 'string' ? values : JSON.stringify(values);
  const args = ['template', 'fairlead', CHART, '--namespace=system', '--values=-'];
  const { status, stdout, stderr } = await runProcess('helm', args, { input });
  if (status !== 0) throw new Error(stderr);
  const objects = parseAllDocuments(stdout).flatMap((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS() ?? [];
  });
  const find = (kind, name = 'fairlead') => objects.find((each) => each.kind === kind && each.metadata.name === name);
  const workload = find('Deployment') ?? find('DaemonSet');
  const pod = workload.spec.template.spec;
  const [controller, proxy] = pod.containers;
  const notes = [...stdout.matchAll(/^# Note: (.*)/gm)].map(([, note]) => note).join('\n');
  return { objects, find, workload, pod, controller, proxy, notes, flags: flagsOf(controller) };
}
