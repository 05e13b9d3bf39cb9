// The other end of `isolated`.
import { readFileSync } from 'node:fs';
import { runInThisContext } from 'node:vm';
import { cleanUp } from '../support/cleanup.js';
import * as kit from './kit.js';

const PATIENCE = 55_000;

const { story, values } = JSON.parse(readFileSync(0, 'utf8'));
kit.sh('ip link set lo up; mount -t tmpfs none /run');
const late = new Promise((_, reject) => setTimeout(reject, PATIENCE, new Error('the story did not end')));
try {
  console.log(JSON.stringify(await Promise.race([runInThisContext(`(${story})`)({ ...kit, ...values }), late])));
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
await cleanUp();
process.exit();
