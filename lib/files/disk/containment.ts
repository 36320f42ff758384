// This module alone decides whether a path is inside a folder. Whatever reads, lists, saves, deletes or offloads a
// file below a root asks here, so that path traversal is prevented in one place.
//
// There are two questions. The text of a path is enough to deal with `..` and with an absolute path. Only the disk
// can tell where a symlink leads. Except in `resolveFile`, every path and root here is absolute and normalised.
// A path that the disk gave may have names that are not UTF-8, in the form that path-bytes.ts describes.
import { basename, dirname, isAbsolute, join, normalize, resolve, sep } from 'node:path';
import { FileNotFoundError, type DownloadError } from '../../errors.js';
import { diskError } from './disk-error.js';
import { realpath } from './fs-calls.js';

const PARENT_SEGMENT = sep === '/' ? /(?:^|\/)\.\.(?:\/|$)/ : /(?:^|[/\\])\.\.(?:[/\\]|$)/;

// What the text says

/** The part of `path` that is below `folder`. It is `undefined` for any other path, and for the folder itself. */
export function partBelow(folder: string, path: string): string | undefined {
  // The separator is included, so that /users/12 does not count as inside /users/1.
  const prefix = folder.endsWith(sep) ? folder : folder + sep;
  return path !== folder && path.startsWith(prefix) ? path.slice(prefix.length) : undefined;
}

/** Whether `path` is below `folder`, by its text. */
export function isBelow(folder: string, path: string): boolean {
  return partBelow(folder, path) !== undefined;
}

/** Whether `path` is `folder` or is below it, by its text. */
export function isWithin(folder: string, path: string): boolean {
  return path === folder || isBelow(folder, path);
}

/** Makes a root absolute and normalised. A lone surrogate in it means U+FFFD, as it does to Node, and never a byte. */
export function resolveRoot(root: string | undefined): string | undefined {
  return root === undefined ? undefined : resolve(root).toWellFormed();
}

/**
 * Makes a client's path absolute and normalised. It returns `undefined` if the text cannot name a file, or climbs out
 * of the root. An absolute path elsewhere is returned, because it may reach the root through a symlink.
 */
export function resolveFile(path: string, root?: string): string | undefined {
  if (path === '' || path.endsWith('/') || path.includes('\0') || !path.isWellFormed()) return undefined;
  if (root === undefined) return PARENT_SEGMENT.test(path) ? undefined : resolve(path);
  if (climbsOut(root, path)) return undefined;
  const target = resolve(root, path);
  // On Windows, a path such as D:name is not absolute, and yet it does not start at the root.
  return isAbsolute(path) || isWithin(root, target) ? target : undefined;
}

/** A path that comes back in counts too. To serve `../1/a.txt` would confirm that the root's name is `1`. */
function climbsOut(root: string, path: string): boolean {
  const fromRoot = isAbsolute(path) ? partBelow(root, path) : path;
  return fromRoot !== undefined && PARENT_SEGMENT.test(normalize(fromRoot));
}

// What the disk says

/** Whether a folder is the root or is below it. Its symlinks have been followed, and the root's need not have been. */
export async function isReallyWithin(root: string, realFolder: string): Promise<boolean> {
  // Most roots are real paths already, and so need no call to the disk.
  return isWithin(root, realFolder) || isWithin(await realpath(root), realFolder);
}

/** The real path of what `path` leads to, or `undefined` if that is neither the root nor below it. */
export async function realPathWithin(root: string, path: string): Promise<string | undefined> {
  const real = await realpath(path);
  return (await isReallyWithin(root, real)) ? real : undefined;
}

/** Follows the symlinks among the folders of `path`, as far as is needed to compare it with the root. */
export async function followFolders(root: string, path: string): Promise<string> {
  const folder = dirname(path);
  // Wherever the root itself leads is inside the root.
  return folder === root ? path : join(await realpath(folder), basename(path));
}

/**
 * Whether the name itself lies inside the root, wherever it leads. Ask this before deleting, which removes a symlink
 * and not its target: a symlink outside the root may well point to a file inside.
 */
export async function isNameInside(root: string, path: string): Promise<boolean> {
  return (await realPathWithin(root, dirname(path))) !== undefined;
}

/** The error for a failed look at `path`. Outside the root it is always 404, so that it does not reveal what exists. */
export function lookupError(root: string | undefined, path: string, cause: unknown): DownloadError {
  return root === undefined || isWithin(root, path) ? diskError(cause) : new FileNotFoundError();
}
