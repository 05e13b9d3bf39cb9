/** A running proxy that serves one plan after another. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startFirewall } from '../../support/firewall.js';
import { freePort, startProxy, tempDir } from '../../support/index.js';
import { configText, planning } from './planning.js';

export const filesOf = (plan) => Object.fromEntries([...plan.files].map(([path, text]) => [path, Buffer.from(text)]));

export async function createStage(engine) {
  const ports = { httpPort: await freePort(), httpsPort: await freePort(), statsPort: await freePort() };
  const stage = {
    engine,
    ...ports,
    configDir: tempDir(),
    /** Hands the proxy to a test that stops it. The next plan gets a new one. */
    retire() {
      stage.retired = true;
      return stage.proxy;
    },
    async serve(objects, options) {
      const { configDir: dir } = stage;
      stage.options = { ...ports, engine, configDir: dir, ...options };
      const { plan } = planning(objects, stage.options);
      stage.plan = plan;
      // After a reload of haproxy, its old worker still accepts for a moment.
      if (stage.proxy && engine === 'fairlead' && !stage.retired && !stage.proxy.exit) {
        await stage.proxy.folder.writeFiles(filesOf(plan));
        writeFileSync(join(dir, 'haproxy.cfg'), configText(plan));
        const { ok, output } = await stage.proxy.reload();
        if (!ok) throw new Error(`the proxy refused the config: ${output}`);
      } else {
        await stage.proxy?.stop();
        stage.retired = false;
        stage.proxy = await startProxy({ engine, dir, bare: true, files: filesOf(plan), config: configText(plan) });
      }
      const agent = stage.firewall?.child;
      if (configText(plan).includes('filter spoe') && (!agent || agent.exitCode !== null || agent.signalCode !== null))
        stage.firewall = await startFirewall(`--listen=${dir}/waf.sock`, `--rules-dir=${dir}/files`);
      return plan;
    },
  };
  return stage;
}
