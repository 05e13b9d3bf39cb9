// Builds the optional crate in native/, which QUIC needs, and puts it where the proxy looks for it.
import { spawnSync } from 'node:child_process';
import { copyFileSync, renameSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = fileURLToPath(new URL('../native', import.meta.url));
const { error, status } = spawnSync('cargo', ['build', '--release', '--locked'], { cwd: folder, stdio: 'inherit' });
if (error) console.error(`Cannot run cargo (${error.code}). The build needs Rust 1.88 or later and a C compiler.`);
if (status !== 0) process.exit(1);

const library = `libfairlead_native.${process.platform === 'darwin' ? 'dylib' : 'so'}`;
const target = resolve(folder, process.env.CARGO_TARGET_DIR ?? 'target');
// A running proxy has the old file mapped, so it is replaced and never written over.
copyFileSync(join(target, 'release', library), join(folder, 'fairlead.node.new'));
renameSync(join(folder, 'fairlead.node.new'), join(folder, 'fairlead.node'));
