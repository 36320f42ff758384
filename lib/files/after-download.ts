import { isError } from '../errors.js';
import { BuiltInFile, PARTS } from './built-in-file.js';
import { LocalFile } from './disk/local-file.js';
import type { FileSource } from './file-source.js';
import { VirtualFile } from './virtual-file.js';

const released = new WeakSet<Set<FileSource>>();

/** Whether a file's `afterDownload()` may have anything to do. If not, nobody needs to keep the file for that call. */
export function needsRelease(file: FileSource): boolean {
  // A temporary file has no `path`.
  if (file.afterDownload === LocalFile.prototype.afterDownload) return file.path === undefined;
  if (file instanceof VirtualFile && file.afterDownload === VirtualFile.prototype.afterDownload) {
    return VirtualFile.holdsStream(file);
  }
  return file.afterDownload !== undefined;
}

/** Adds a file to those of a download or a save. An archive may still find entries after that has been released. */
export function addForRelease(files: Set<FileSource>, file: FileSource): void {
  if (files.has(file)) return;
  files.add(file);
  if (released.has(files)) void releaseOrWarn(new Set([file]));
}

/** Gives the files to a caller that will release them. One that is added afterwards is released at once. */
export function takeForRelease(files: Set<FileSource>): FileSource[] {
  released.add(files);
  return [...files];
}

/** For a clean-up whose failure must not take the place of a result, such as the key of a saved file. */
export async function releaseOrWarn(files: Set<FileSource>): Promise<void> {
  try {
    await releaseAll(files);
  } catch (error) {
    process.emitWarning('afterDownload() failed for a file source', {
      code: 'CLEANUP_FAILED',
      detail: isError(error) ? (error.stack ?? error.message) : String(error),
    });
  }
}

/** Calls `afterDownload()` once on each file. It returns a promise only if there is something to wait for. */
export function releaseAll(files: Set<FileSource>): Promise<void> | undefined {
  const pending: Promise<unknown>[] = [];
  for (const file of files) {
    const parts = file instanceof BuiltInFile ? file[PARTS]?.() : undefined;
    if (parts) {
      // An archive's entries join the set, and this loop reaches them. One that is in it already is released once.
      for (const part of parts) files.add(part);
      continue;
    }
    try {
      const result = file.afterDownload?.();
      if (result) pending.push(Promise.resolve(result));
    } catch (error) {
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- It is passed on as it is.
      pending.push(Promise.reject(error));
    }
  }
  released.add(files);
  if (pending.length === 0) return undefined;
  return waitForAll(pending);
}

/** Rejects with the first failure, but only when the others have ended too. */
async function waitForAll(pending: Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(pending);
  await Promise.all(pending);
}
