import { type FSWatcher, statfsSync, statSync, watch } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** ext4, tmpfs, XFS and Btrfs. On a network or overlay file system, files change without the kernel telling. */
const REPORTS_CHANGES = new Set([0xef53, 0x01021994, 0x58465342, 0x9123683e]);
/** A write through a memory map, a new hard link or a new mount is not reported either, so a watch is not kept long. */
export const WATCH_LIFETIME = 10_000;

/**
 * Tells whether anything in some folders has changed since it began. Asking for the time stamps of 1,000 certificates
 * was half of a reload.
 */
export class FolderWatch {
  private readonly folders = new Map<string, { device: number; inode: number; watcher: FSWatcher }>();
  private readonly began = performance.now();

  /** A folder that cannot be watched is left out. */
  constructor(paths: Iterable<string>) {
    for (const path of paths) {
      try {
        if (!REPORTS_CHANGES.has(statfsSync(path).type)) continue;
        const { dev, ino } = statSync(path);
        // Any event ends the whole watch, so it does not matter if the kernel's queue overflows and loses others.
        const watcher = watch(path, { persistent: false }, () => this.close()).on('error', () => this.close());
        this.folders.set(path, { device: dev, inode: ino, watcher });
      } catch {
        // Its files are looked at one by one.
      }
    }
  }

  get isOpen(): boolean {
    return this.folders.size > 0;
  }

  has(folder: string): boolean {
    return this.folders.has(folder);
  }

  /** Whether a write to a plain file in this folder, on this device, would be noticed. */
  covers(folder: string, device: number): boolean {
    return this.folders.get(folder)?.device === device;
  }

  /** Once the answer is false, the watch has ended. */
  async isQuiet(): Promise<boolean> {
    if (!this.isOpen) return false;
    // Between two turns lies a poll that began after now, and that reads every event of an earlier write.
    await nextTurn();
    await nextTurn();
    if (performance.now() - this.began > WATCH_LIFETIME || !this.standsInPlace()) this.close();
    return this.isOpen;
  }

  /** A link or a folder higher up may have been swapped. */
  private standsInPlace(): boolean {
    try {
      return [...this.folders].every(([path, { device, inode }]) => {
        const { dev, ino } = statSync(path);
        return dev === device && ino === inode;
      });
    } catch {
      return false;
    }
  }

  close(): void {
    for (const { watcher } of this.folders.values()) watcher.close();
    this.folders.clear();
  }
}
