// A file is written under a hidden name first. A process that is killed meanwhile leaves that draft behind.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignore } from '../../errors.js';
import { isWithin } from '../../files/disk/containment.js';
import { isDraftName } from '../../files/disk/draft-name.js';
import { keyFault } from '../keys.js';

const STALE_MS = 24 * 3600 * 1000;
/** A folder with more names than this is slow to list, so it is swept only once in a while. */
const LARGE_FOLDER = 200;
const LARGE_FOLDER_PAUSE_MS = 3600 * 1000;
const MAX_REMEMBERED = 10_000;

/** When each large folder may be swept again. */
const nextSweep = new Map<string, number>();
/** No save waits for its sweep, so those of a slow folder would otherwise pile up. */
const beingSwept = new Set<string>();

/** Whether a key has the name of a draft, on a file system that ignores case too. */
export function isDraftKey(key: string): boolean {
  return isDraftName(basename(key).toLowerCase());
}

/** Whether a stored file can have this key. */
export function isFileKey(key: string): boolean {
  return !keyFault(key) && !isDraftKey(key);
}

export function draftPathIn(folder: string): string {
  return join(folder, `.upload-${randomUUID()}`);
}

/** Removes drafts that are a day old from `folder`, which is a real path, and the folders above it up to `root`. */
export async function sweepDrafts(root: string, folder: string): Promise<void> {
  const realRoot = await fs.realpath(root);
  for (let at = folder; isWithin(realRoot, at); at = dirname(at)) {
    const isDue = Date.now() >= (nextSweep.get(at) ?? 0);
    if (isDue && !beingSwept.has(at)) {
      beingSwept.add(at);
      await sweep(at).catch(ignore);
      beingSwept.delete(at);
    }
    if (at === dirname(at)) return;
  }
}

async function sweep(folder: string): Promise<void> {
  let count = 0;
  for await (const { name } of await fs.opendir(folder, { bufferSize: 1024 })) {
    count++;
    if (count === LARGE_FOLDER) {
      if (nextSweep.size === MAX_REMEMBERED) nextSweep.clear();
      nextSweep.set(folder, Date.now() + LARGE_FOLDER_PAUSE_MS);
    }
    if (isDraftName(name)) await removeIfStale(join(folder, name)).catch(ignore);
  }
}

async function removeIfStale(path: string): Promise<void> {
  const { mtimeMs } = await fs.lstat(path);
  if (Date.now() - mtimeMs > STALE_MS) await fs.unlink(path);
}
