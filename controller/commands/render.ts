import { ConfigFolder } from '../apply/config-folder.ts';
import { refKey } from '../source/store.ts';
import type { CommonFlags } from './flags.ts';
import { takeSnapshot } from './snapshot.ts';
import { printable } from './terminal.ts';

/** Problems are only told, as the controller would tell them. `check` is the command that fails on them. */
export async function render(flags: CommonFlags & { configDir: string }): Promise<void> {
  const { plan, options, errors } = await takeSnapshot(flags, flags.configDir);
  const folder = new ConfigFolder(options.configDir);
  folder.replace(plan);
  folder.sweep();
  for (const { object, reason, message } of plan.problems)
    console.error(printable(`warning: ${refKey(object)}: ${reason}: ${message}`));
  for (const error of errors) console.error(`error: ${printable(error)}`);
  console.log(`Wrote ${folder.configPath}${errors.length > 0 ? ', without the objects in error' : ''}`);
  if (errors.length > 0) process.exitCode = 1;
}
