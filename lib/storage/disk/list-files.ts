import { join } from 'node:path';
import { realPathWithin } from '../../files/disk/containment.js';
import { throwUnlessAbsent } from '../../files/disk/disk-error.js';
import { lstat } from '../../files/disk/fs-calls.js';
import type { StoredFile } from '../storage.js';
import { isFileKey } from './drafts.js';
import { entriesBelow } from './folder-entries.js';

/** Yields the regular files in a folder of the storage, or in all of it. What is deleted meanwhile is left out. */
export async function* listFiles(
  root: string,
  folder: string | undefined,
  signal: AbortSignal | undefined,
): AsyncGenerator<Omit<StoredFile, 'file'>> {
  const realRoot = await realPathWithin(root, root).catch(throwUnlessAbsent);
  if (realRoot === undefined) return;
  // A folder that is reached through a symlink is not walked. It could be another tenant's.
  const top = join(realRoot, folder ?? '');
  const prefix = folder === undefined ? '' : `${folder}/`;
  for await (const { path, name, kind } of entriesBelow(top, throwUnlessAbsent)) {
    signal?.throwIfAborted();
    const key = prefix + name;
    if (!kind.isFile() || !isFileKey(key)) continue;
    const stats = await lstat(path).catch(throwUnlessAbsent);
    if (stats?.isFile()) yield { key, size: stats.size, lastModified: new Date(stats.mtimeMs) };
  }
}
