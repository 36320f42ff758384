import { BuiltInFile, PARTS } from './built-in-file.js';
import type { FileSource } from './file-source.js';

/** Calls `afterDownload()` once on each file. It returns a promise only if there is something to wait for. */
export function releaseAll(files: Set<FileSource>): Promise<void> | undefined {
  const pending: Promise<unknown>[] = [];
  for (const file of files) {
    // An archive's entries join the set, because one of them may be in it already.
    const parts = file instanceof BuiltInFile ? file[PARTS]?.() : undefined;
    for (const part of parts ?? []) files.add(part);
    try {
      const result = parts ? undefined : file.afterDownload?.();
      if (result) pending.push(Promise.resolve(result));
    } catch (error) {
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- It is passed on as it is.
      pending.push(Promise.reject(error));
    }
  }
  if (pending.length === 0) return undefined;
  // One failure must not end the wait for the others.
  return Promise.allSettled(pending).then(() => Promise.all(pending).then(() => undefined));
}
