import type { Stats } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { FileNotFoundError } from '../../errors.js';
import { diskError } from './disk-error.js';
import { lstat, realpath } from './fs-calls.js';
import { relativeTo } from './paths.js';

/** The fields of `Stats` that matter here. */
export type Version = Pick<Stats, 'dev' | 'ino' | 'size' | 'mtimeMs' | 'ctimeMs' | 'mode'>;

/** A regular file, as it was at one moment. */
export interface Located {
  /** The last segment of this path is not a symlink. */
  readonly path: string;
  readonly stats: Version;
  /** A checksum of its last bytes at that moment, if one was taken. */
  readonly fingerprint?: number;
}

export function isSameVersion(a: Version, b: Version): boolean {
  return isSameFile(a, b) && a.size === b.size && a.mtimeMs === b.mtimeMs;
}

export function hasGrown(before: Version, now: Version): boolean {
  return isSameFile(before, now) && before.size < now.size;
}

// On Windows, `lstat` and `fstat` can report different devices for one file. Node 22.12 to 22.16 gives 0 for one.
function isSameFile(a: Version, b: Version): boolean {
  return a.ino === b.ino && (a.dev === b.dev || a.dev === 0 || b.dev === 0 || process.platform === 'win32');
}

/** Finds the regular file at an absolute path. With `root`, its real path must be inside that folder. */
export async function locate(path: string, root?: string): Promise<Located> {
  try {
    const found = await follow(path, root);
    if (found?.stats.isFile()) return found;
  } catch (error) {
    // The kind of error must not reveal what exists outside the root.
    if (root === undefined || relativeTo(root, path) !== undefined) throw diskError(error);
  }
  throw new FileNotFoundError();
}

async function follow(
  path: string,
  root: string | undefined,
): Promise<{ path: string; stats: Stats } | undefined> {
  const folder = dirname(path);
  // If the file is directly in the root, only the file itself can be a symlink to the outside.
  const isDirect = root === undefined || folder === root;
  const [stats, realFolder] = isDirect
    ? [await lstat(path)]
    : await Promise.all([lstat(path), realpath(folder)]);
  const isLink = stats.isSymbolicLink();
  if (!isLink && realFolder === undefined) return { path, stats };

  const real = isLink ? await realpath(path) : join(realFolder ?? folder, basename(path));
  if (root !== undefined && !(await liesIn(root, real))) return undefined;
  return { path: real, stats: isLink ? await lstat(real) : stats };
}

/** Whether a real path is below `root`, which may itself be reached through symlinks. */
async function liesIn(root: string, real: string): Promise<boolean> {
  return (relativeTo(root, real) ?? relativeTo(await realpath(root), real)) !== undefined;
}
