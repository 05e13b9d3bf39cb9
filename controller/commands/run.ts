import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Controller } from './controller.ts';
import type { ServingFlags } from './flags.ts';

/** The controller with a proxy of its own, for one machine. */
export async function run(flags: ServingFlags): Promise<void> {
  const scratch = mkdtempSync(join(tmpdir(), 'fairlead-'));
  try {
    const controller = new Controller({
      bindAddress: '127.0.0.1',
      standalone: true,
      publicHttpsPort: flags.httpsPort,
      configDir: join(scratch, 'config'),
      masterSocket: join(scratch, 'master.sock'),
      wafSocket: join(scratch, 'waf.sock'),
      ...flags,
    });
    await controller.run({ withProxy: true });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
