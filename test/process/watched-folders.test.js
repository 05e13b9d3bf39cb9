import {
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { WATCH_LIFETIME } from '../../proxy/config/folder-watch.ts';
import { startProxy, tempDir } from '../support/index.js';

const NAMES = Array.from({ length: 80 }, (_, index) => `page${index}`);

function fill(folder, text) {
  mkdirSync(folder);
  for (const name of NAMES) writeFileSync(join(folder, name), text);
}

function inotifyWatches(pid) {
  const lines = readdirSync(`/proc/${pid}/fdinfo`).flatMap((descriptor) => {
    try {
      return readFileSync(`/proc/${pid}/fdinfo/${descriptor}`, 'utf8').split('\n');
    } catch {
      // It was closed meanwhile.
      return [];
    }
  });
  return lines.filter((line) => line.startsWith('inotify')).length;
}

test('in a folder of many files, a reload sees every kind of edit, however soon after the last', async () => {
  // In memory, since the usual place may be an overlay, which is never watched.
  const dir = tempDir('/dev/shm');
  const at = (name) => join(dir, name);
  fill(at('first'), 'old');
  symlinkSync('first', at('pages'));
  linkSync(at('first/page1'), at('twin'));
  writeFileSync(at('target'), 'old');
  rmSync(at('first/page2'));
  symlinkSync('../target', at('first/page2'));
  const rules = NAMES.map(
    (name) => `http-request return content-type text/plain file ${at(`pages/${name}`)} if { path /${name} }`,
  );
  const proxy = await startProxy({ config: `frontend web\n bind 127.0.0.1:{{port}}\n ${rules.join('\n ')}` });
  const after = async (edit, name) => {
    for (let calm = 0; calm < 2; calm++) await proxy.reload();
    expect(inotifyWatches(proxy.child.pid)).toBe(1);
    edit();
    const { ok, output } = await proxy.reload();
    return ok ? (await proxy.request(`/${name}`)).body : output;
  };

  for (let round = 0; round < 30; round++) {
    expect(await after(() => writeFileSync(at('pages/page0'), `in place ${round}`), 'page0')).toBe(`in place ${round}`);
  }
  expect(await after(() => writeFileSync(at('twin'), 'by a hard link'), 'page1')).toBe('by a hard link');
  expect(await after(() => writeFileSync(at('target'), 'behind a link'), 'page2')).toBe('behind a link');
  writeFileSync(at('next'), 'renamed');
  expect(await after(() => renameSync(at('next'), at('pages/page3')), 'page3')).toBe('renamed');
  fill(at('second'), 'swapped');
  symlinkSync('second', at('pages.next'));
  expect(await after(() => renameSync(at('pages.next'), at('pages')), 'page4')).toBe('swapped');
  const makeAgain = () => {
    rmSync(at('second'), { recursive: true });
    fill(at('second'), 'made again');
  };
  expect(await after(makeAgain, 'page5')).toBe('made again');
  expect(await after(() => rmSync(at('pages/page6')), 'page6')).toContain("page6': no such file");
});

test('an edit that inotify does not report is seen once the watch has been renewed', async () => {
  const dir = tempDir('/dev/shm');
  fill(join(dir, 'pages'), 'old');
  const rules = NAMES.map((name) => `http-request return content-type text/plain file ${join(dir, 'pages', name)}`);
  const proxy = await startProxy({ config: `frontend web\n bind 127.0.0.1:{{port}}\n ${rules.join('\n ')}` });
  for (let calm = 0; calm < 2; calm++) await proxy.reload();
  linkSync(join(dir, 'pages/page0'), join(dir, 'twin'));
  writeFileSync(join(dir, 'twin'), 'new');
  rmSync(join(dir, 'twin'));
  await sleep(WATCH_LIFETIME);
  expect(inotifyWatches(proxy.child.pid)).toBe(1);
  await proxy.reload();
  expect((await proxy.request('/')).body).toBe('new');
});
