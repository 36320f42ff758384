// Lists a folder on disk for ZipFile.fromFolder(), without following a symlink out of it.
import type { Dirent } from 'node:fs';
import fs from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { FileNotFoundError } from '../../errors.js';
import { TimeSlice } from '../../streams/time-slice.js';
import { lookupError, partBelow, realPathWithin, resolveFile } from '../disk/containment.js';
import { diskError, isAbsent } from '../disk/disk-error.js';
import { LocalFile } from '../disk/local-file.js';
import { tooManyEntries, type ZipInput } from './entries.js';

/** Which part of a folder goes into an archive. */
export interface FolderOptions {
  /** Prevents path traversal, as for `LocalFile`: the folder must be this one, or be inside it. */
  root?: string | undefined;
  /** Return `false` to leave out a file, or a folder and all in it. The path has forward slashes. Default: all. */
  filter?: ((relativePath: string) => boolean | PromiseLike<boolean>) | undefined;
  /** Whether names that begin with a dot are included. Default: `false`. */
  dotFiles?: boolean | undefined;
}

interface Walk extends FolderOptions {
  /** The real path of the top folder. Nothing outside it is listed. */
  readonly top: string;
  readonly maxEntries: number;
  readonly slice: TimeSlice;
  /** How many entries have been found so far. */
  count: number;
}

const SORT_RUN = 2048;
const DOT_SEGMENT = /(?:^|[/\\])\./;
const TRAILING_SLASHES = /(?<=.)\/+$/;

/** Lists a folder and all below it, sorted by name. */
export async function* listFolder(
  path: string,
  options: FolderOptions,
  maxEntries: number,
): AsyncGenerator<ZipInput> {
  const root = options.root === undefined ? undefined : resolve(options.root);
  const top = await findFolder(path, root);
  yield* walk({ ...options, top, maxEntries, slice: new TimeSlice(), count: 0 }, '', [top]);
}

/** The real path of the folder that is asked for. */
async function findFolder(path: string, root: string | undefined): Promise<string> {
  const target = resolveFile(path.replace(TRAILING_SLASHES, ''), root);
  if (target === undefined) throw new FileNotFoundError();
  try {
    const real = root === undefined ? await fs.realpath(target) : await realPathWithin(root, target);
    if (real !== undefined && (await fs.stat(real)).isDirectory()) return real;
  } catch (error) {
    throw lookupError(root, target, error);
  }
  throw new FileNotFoundError();
}

/** `ancestors` are the real paths of this folder and of those that led to it. */
async function* walk(state: Walk, prefix: string, ancestors: readonly string[]): AsyncGenerator<ZipInput> {
  const folder = ancestors.at(-1) ?? state.top;
  // The parent has counted this folder, but it gets an entry of its own only if it turns out to be empty.
  if (prefix) state.count--;
  const subfolders = new Map<string, string>();
  const names: string[] = [];
  for await (const dirent of await onDisk(fs.opendir(folder, { bufferSize: 256 }))) {
    const target = await targetOf(state, folder, dirent);
    // A link to a folder that led here would never end.
    if (!target || ancestors.includes(target.path)) continue;
    if (state.filter && !(await state.filter(prefix + dirent.name))) continue;
    state.count++;
    if (state.count > state.maxEntries) throw tooManyEntries(state.maxEntries);
    if (target.isFolder) subfolders.set(dirent.name, target.path);
    names.push(dirent.name);
  }

  if (prefix && names.length === 0) {
    state.count++;
    yield { name: prefix, lastModified: (await onDisk(fs.stat(folder))).mtime };
  }
  for (const name of await sorted(names, state.slice)) {
    const subfolder = subfolders.get(name);
    if (subfolder) yield* walk(state, `${prefix}${name}/`, [...ancestors, subfolder]);
    else yield { file: new LocalFile(join(folder, name), { root: state.top }), name: prefix + name };
  }
}

/** The regular file or folder that a directory entry stands for, unless it must be left out. */
async function targetOf(
  { top, dotFiles }: Walk,
  folder: string,
  dirent: Dirent,
): Promise<{ path: string; isFolder: boolean } | undefined> {
  if (!dotFiles && dirent.name.startsWith('.')) return undefined;
  let path = join(folder, dirent.name);
  let kind: Pick<Dirent, 'isFile' | 'isDirectory'> = dirent;
  if (dirent.isSymbolicLink()) {
    try {
      path = await fs.realpath(path);
      const relative = partBelow(top, path);
      if (relative === undefined) return undefined;
      // A link with an ordinary name must not reveal a dot file, or what is in a dot folder.
      if (!dotFiles && DOT_SEGMENT.test(relative)) return undefined;
      kind = await fs.stat(path);
    } catch (error) {
      if (isAbsent(error)) return undefined;
      throw diskError(error);
    }
  }
  return kind.isFile() || kind.isDirectory() ? { path, isFolder: kind.isDirectory() } : undefined;
}

// One sort of a huge folder would block other requests. Since Node 11 the sort merges runs that are already in order,
// so short runs are sorted first, with pauses, and the last step is quick.
async function sorted(names: string[], slice: TimeSlice): Promise<string[]> {
  const runs: string[] = [];
  for (let at = 0; at < names.length; at += SORT_RUN) {
    runs.push(...names.slice(at, at + SORT_RUN).sort());
    if (slice.isOver) await slice.next();
  }
  return runs.sort();
}

function onDisk<Value>(step: Promise<Value>): Promise<Value> {
  return step.catch((error: unknown) => {
    throw diskError(error);
  });
}
