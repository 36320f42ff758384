import { BuiltInFile, PARTS } from './built-in-file.js';
import type { FileSource } from './file-source.js';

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
  if (pending.length === 0) return undefined;
  return waitForAll(pending);
}

/** Rejects with the first failure, but only when the others have ended too. */
async function waitForAll(pending: Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(pending);
  await Promise.all(pending);
}
