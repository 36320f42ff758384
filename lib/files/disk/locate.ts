import type { Stats } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { FileNotFoundError } from '../../errors.js';
import { diskError } from './disk-error.js';
import { lstat, realpath } from './fs-calls.js';
import { relativeTo } from './paths.js';

/** A regular file, as it was at one moment. */
export interface Located {
  /** Its last segment is no symlink. */
  readonly path: string;
  readonly stats: Stats;
}

export function isSameVersion(a: Stats, b: Stats): boolean {
  return a.ino === b.ino && a.dev === b.dev && a.size === b.size && a.mtimeMs === b.mtimeMs;
}

export function hasGrown(before: Stats, now: Stats): boolean {
  return before.ino === now.ino && before.dev === now.dev && before.size < now.size;
}

/** Finds the regular file at an absolute path. With `root`, it must really lie there, symlinks followed. */
export async function locate(path: string, root?: string): Promise<Located> {
  try {
    const found = await follow(path, root);
    if (found?.stats.isFile()) return found;
  } catch (error) {
    // What lies outside the root must not show, not even by the kind of error.
    if (root === undefined || relativeTo(root, path) !== undefined) throw diskError(error);
  }
  throw new FileNotFoundError();
}

async function follow(path: string, root: string | undefined): Promise<Located | undefined> {
  const folder = dirname(path);
  // With no folder between the root and the file, only the file itself can be a link that leads out.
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
