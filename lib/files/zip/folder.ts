// Lists a folder on disk for ZipFile.fromFolder(), without following a symlink out of it.
import type { Dirent } from 'node:fs';
import fs from 'node:fs/promises';
import { join, sep } from 'node:path';
import { FileNotFoundError } from '../../errors.js';
import { TimeSlice } from '../../streams/time-slice.js';
import { lookupError, partBelow, realPathWithin, resolveFile, resolveRoot } from '../disk/containment.js';
import { diskError, isAbsent } from '../disk/disk-error.js';
import { isDraftName } from '../disk/draft-name.js';
import { realpath } from '../disk/fs-calls.js';
import { ListedFile } from '../disk/listed-file.js';
import { fromDisk, printableName, toDisk } from '../disk/path-bytes.js';
import type { ZipInput } from './entries.js';

/** Which part of a folder goes into an archive. */
export interface FolderOptions {
  /** Prevents path traversal, as for `LocalFile`: the folder must be this one, or be inside it. */
  root?: string | undefined;
  /** Return `false` to leave out a file, or a folder and all in it. The path has forward slashes. Default: all. */
  filter?: ((relativePath: string) => boolean | PromiseLike<boolean>) | undefined;
  /** Whether names that begin with a dot are included. A storage's unfinished uploads never are. Default: `false`. */
  dotFiles?: boolean | undefined;
}

interface Walk extends FolderOptions {
  /** The real path of the top folder. Nothing outside it is listed. */
  readonly top: string;
  readonly checkCount: (count: number) => void;
  readonly slice: TimeSlice;
  /** How many entries have been found so far. */
  count: number;
}

interface Target {
  /** Its real path. */
  readonly path: string;
  readonly isFolder: boolean;
}

const SORT_RUN = 2048;

/** Lists a folder and all below it, sorted by name. `checkCount` hears of each entry found, and may throw. */
export async function* listFolder(
  path: string,
  options: FolderOptions,
  checkCount: (count: number) => void,
): AsyncGenerator<ZipInput> {
  const top = await findFolder(path, resolveRoot(options.root));
  yield* walk({ ...options, top, checkCount, slice: new TimeSlice(), count: 0 }, '', [top]);
}

/** The real path of the folder that is asked for. */
async function findFolder(path: string, root: string | undefined): Promise<string> {
  const target = resolveFile(withoutTrailingSlashes(path), root);
  if (target === undefined) throw new FileNotFoundError();
  try {
    const real = root === undefined ? await realpath(target) : await realPathWithin(root, target);
    if (real !== undefined && (await fs.stat(toDisk(real))).isDirectory()) return real;
  } catch (error) {
    throw lookupError(root, target, error);
  }
  throw new FileNotFoundError();
}

// A regular expression would start again at each slash of a long run, which takes quadratic time.
function withoutTrailingSlashes(path: string): string {
  let end = path.length;
  while (end > 1 && path[end - 1] === '/') end--;
  return path.slice(0, end);
}

/** `ancestors` are the real paths of this folder and of those that led to it. */
async function* walk(state: Walk, prefix: string, ancestors: readonly string[]): AsyncGenerator<ZipInput> {
  const folder = ancestors.at(-1) ?? state.top;
  let listing: AsyncIterable<Dirent<Buffer>>;
  try {
    listing = await openFolder(state.top, folder);
  } catch (error) {
    if (!prefix) throw diskError(error);
    yield failedEntry(prefix, diskError(error));
    return;
  }

  // The parent has counted this folder, but it gets an entry of its own only if it turns out to be empty.
  if (prefix) state.count--;
  const subfolders = new Map<string, string>();
  const names: string[] = [];
  for await (const dirent of listing) {
    const name = fromDisk(dirent.name);
    if (isHidden(name, state.dotFiles)) continue;
    const target = await targetOf(state, join(folder, name), dirent);
    // A link to a folder that led here would never end.
    if (!target || ancestors.includes(target.path)) continue;
    if (state.filter && !(await state.filter(prefix + printableName(name)))) continue;
    state.count++;
    state.checkCount(state.count);
    if (target.isFolder) subfolders.set(name, target.path);
    names.push(name);
  }

  if (prefix && names.length === 0) {
    state.count++;
    const stats = await unlessAbsent(fs.stat(toDisk(folder)));
    if (stats?.isDirectory()) yield { name: prefix, lastModified: stats.mtime };
    else yield failedEntry(prefix, new FileNotFoundError());
  }
  for (const name of await sortedNames(names, state.slice)) {
    const subfolder = subfolders.get(name);
    const entryName = prefix + printableName(name);
    if (subfolder) yield* walk(state, `${entryName}/`, [...ancestors, subfolder]);
    else yield { file: new ListedFile(join(folder, name), state.top), name: entryName };
  }
}

export function isHidden(name: string, dotFiles: boolean | undefined): boolean {
  return dotFiles ? isDraftName(name) : name.startsWith('.');
}

/** A folder counts as missing if a symlink has taken its place since it was found. */
async function openFolder(top: string, folder: string): Promise<AsyncIterable<Dirent<Buffer>>> {
  if ((await realPathWithin(top, folder)) !== folder) throw new FileNotFoundError();
  // Node gives the names as Buffers with this encoding, although its types do not say so.
  const options = { bufferSize: 256, encoding: 'buffer' as BufferEncoding };
  const listing: unknown = await fs.opendir(toDisk(folder), options);
  return listing as AsyncIterable<Dirent<Buffer>>;
}

/** Stands for a folder that cannot be listed. Its lookup fails as a file's does, so `onMissing` or `onError` applies. */
function failedEntry(name: string, error: Error): ZipInput {
  const fail = (): Promise<never> => Promise.reject(error);
  return { file: { name, stat: fail, open: fail }, name };
}

/** The regular file or folder that a directory entry stands for, unless it must be left out. */
async function targetOf(state: Walk, path: string, dirent: Dirent<Buffer>): Promise<Target | undefined> {
  return dirent.isSymbolicLink() ? unlessAbsent(followLink(state, path)) : asTarget(path, dirent);
}

async function followLink({ top, dotFiles }: Walk, link: string): Promise<Target | undefined> {
  const path = await realpath(link);
  const relative = partBelow(top, path);
  if (relative === undefined) return undefined;
  // A link with an ordinary name must not reveal a dot file, or what is in a dot folder.
  if (relative.split(sep).some((name) => isHidden(name, dotFiles))) return undefined;
  return asTarget(path, await fs.stat(toDisk(path)));
}

function asTarget(path: string, kind: Pick<Dirent, 'isFile' | 'isDirectory'>): Target | undefined {
  return kind.isFile() || kind.isDirectory() ? { path, isFolder: kind.isDirectory() } : undefined;
}

// One sort of a huge folder would block other requests. Since Node 11 the sort merges runs that are already in order,
// so short runs are sorted first, with pauses, and the last step is quick.
export async function sortedNames(names: string[], slice: TimeSlice): Promise<string[]> {
  const runs: string[] = [];
  for (let at = 0; at < names.length; at += SORT_RUN) {
    runs.push(...names.slice(at, at + SORT_RUN).sort());
    if (slice.isOver) await slice.next();
  }
  return runs.sort();
}

function unlessAbsent<Value>(step: Promise<Value>): Promise<Value | undefined> {
  return step.catch((error: unknown) => {
    if (isAbsent(error)) return undefined;
    throw diskError(error);
  });
}
