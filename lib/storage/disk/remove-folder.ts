// Deletes a folder of a storage. The folders above it stay even if they are empty, because a save may be about to use them.
import fs from 'node:fs/promises';
import { join, posix } from 'node:path';
import { codeOf, DownloadError, ignore } from '../../errors.js';
import { isNameInside, realPathWithin } from '../../files/disk/containment.js';
import { throwUnlessAbsent } from '../../files/disk/disk-error.js';
import { lstat } from '../../files/disk/fs-calls.js';
import { toDisk } from '../../files/disk/path-bytes.js';
import { invalidKey } from '../keys.js';
import { removeFile } from './atomic-write.js';
import { isDraftKey } from './drafts.js';
import { entriesBelow } from './folder-entries.js';

/** A file may be saved during a pass, and some file systems skip names when a folder shrinks while it is read. */
const PASSES = 3;

/** Returns the number of files that were deleted. Drafts and symlinks go too, but do not count. */
export async function removeFolder(
  root: string,
  folder: string,
  signal: AbortSignal | undefined,
): Promise<number> {
  const path = join(root, folder);
  if (!(await isNameInside(root, path).catch(throwUnlessAbsent))) return 0;
  await refuseSymlinkAbove(root, folder);
  // A file of that name is not in the folder, and neither is a symlink to a file.
  const target = await fs.stat(path).catch(throwUnlessAbsent);
  if (!target?.isDirectory()) return 0;
  if (await isSymlink(path)) {
    await removeFile(root, folder);
    return 0;
  }
  const top = await realPathWithin(root, path).catch(throwUnlessAbsent);
  return top === undefined ? 0 : removeTree(top, signal);
}

// To follow it could delete another tenant's files, and to return 0 would claim that there are none.
async function refuseSymlinkAbove(root: string, folder: string): Promise<void> {
  for (let above = posix.dirname(folder); above !== '.'; above = posix.dirname(above)) {
    if (await isSymlink(join(root, above))) throw invalidKey('leads to its folder through a symlink');
  }
}

async function isSymlink(path: string): Promise<boolean> {
  const stats = await lstat(path).catch(throwUnlessAbsent);
  return stats?.isSymbolicLink() ?? false;
}

async function removeTree(top: string, signal: AbortSignal | undefined): Promise<number> {
  let deleted = 0;
  let cause: unknown;
  for (let pass = 0; pass < PASSES; pass++) {
    for await (const { path, name, kind } of entriesBelow(top, ignore)) {
      signal?.throwIfAborted();
      try {
        await (kind.isDirectory() ? fs.rmdir(toDisk(path)) : fs.unlink(toDisk(path)));
        if (kind.isFile() && !isDraftKey(name)) deleted++;
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') cause ??= error;
      }
    }
    const isGone = await fs.rmdir(toDisk(top)).then(() => true, ignore);
    if (isGone) return deleted;
  }
  await checkNoFileRemains(top, cause, signal);
  return deleted;
}

/** An empty folder that cannot be removed, such as a mount point, is no failure. */
async function checkNoFileRemains(
  top: string,
  cause: unknown,
  signal: AbortSignal | undefined,
): Promise<void> {
  let files = 0;
  let unreadable: unknown;
  const onError = (error: unknown): void => {
    if (codeOf(error) !== 'ENOENT') unreadable ??= error;
  };
  for await (const { kind } of entriesBelow(top, onError)) {
    signal?.throwIfAborted();
    if (!kind.isDirectory()) files++;
  }
  if (files === 0 && !unreadable) return;
  const count = files === 1 ? '1 file remains' : `${files} files remain`;
  const more = unreadable ? ', and any in a folder that cannot be read' : '';
  throw new DownloadError(`The folder could not be deleted: ${count}${more}`, {
    code: 'STORAGE_FAILED',
    cause: unreadable ?? cause,
  });
}
