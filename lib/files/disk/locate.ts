import type { Stats } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf, FileChangedError, FileNotFoundError } from '../../errors.js';
import { followFolders, isReallyWithin, lookupError } from './containment.js';
import { lstat, realpath } from './fs-calls.js';

/** How often a symlink is followed, if it is swapped each time. */
const LINK_ATTEMPTS = 3;

/** The fields of `Stats` that matter here. */
export type Version = Pick<Stats, 'dev' | 'ino' | 'size' | 'mtimeMs' | 'ctimeMs' | 'mode'>;

/** A regular file, as it was at one moment. */
export interface Located {
  /** The last segment of this path is not a symlink. */
  readonly path: string;
  readonly stats: Version;
  /** A checksum of its first and last bytes at that moment, if one was taken. Without it, growth counts as a change. */
  readonly sample?: number;
}

export function isSameVersion(a: Version, b: Version): boolean {
  return isSameFile(a, b) && a.size === b.size && a.mtimeMs === b.mtimeMs;
}

export function hasGrown(before: Version, now: Version): boolean {
  return isSameFile(before, now) && before.size < now.size;
}

// On Windows, `lstat` and `fstat` can report different devices for one file. Node 22.12 to 22.16 gives 0 for one.
function isSameFile(a: Version, b: Version): boolean {
  if (a.ino !== b.ino) return false;
  const canCompareDevices = a.dev !== 0 && b.dev !== 0 && process.platform !== 'win32';
  return !canCompareDevices || a.dev === b.dev;
}

/** Finds the regular file at an absolute path. With `root`, its real path must be inside that folder. */
export async function locate(path: string, root?: string): Promise<Located> {
  try {
    const found = await follow(path, root);
    const isAllowed = root === undefined || (await isReallyWithin(root, dirname(found.path)));
    if (isAllowed && found.stats.isFile()) return { path: found.path, stats: versionOf(found.stats) };
  } catch (error) {
    throw lookupError(root, path, error);
  }
  throw new FileNotFoundError();
}

/** An archive keeps one for each entry, and a whole `Stats` is several times as large. */
function versionOf({ dev, ino, size, mtimeMs, ctimeMs, mode }: Stats): Version {
  return { dev, ino, size, mtimeMs, ctimeMs, mode };
}

/** Finds what a path leads to. The symlinks among its folders matter only if there is a root to compare it with. */
async function follow(
  path: string,
  root: string | undefined,
  attempt = 1,
): Promise<{ path: string; stats: Stats }> {
  const [stats, followed] = await Promise.all([
    lstat(path),
    root === undefined ? path : followFolders(root, path),
  ]);
  if (!stats.isSymbolicLink()) return { path: followed, stats };
  try {
    const target = await realpath(path);
    return { path: target, stats: await lstat(target) };
  } catch (cause) {
    // The target may be gone because the symlink has just been swapped. If it has not, it is dangling.
    if (codeOf(cause) !== 'ENOENT' || isSameVersion(stats, await lstat(path))) throw cause;
    if (attempt === LINK_ATTEMPTS) throw new FileChangedError(undefined, { cause });
    return follow(path, root, attempt + 1);
  }
}
