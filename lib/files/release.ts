import type { FileSource } from './download-file.js';

/** Calls `afterDownload()` on each file. It returns a promise only if there is something to wait for. */
export function releaseAll(files: Iterable<FileSource>): Promise<void> | undefined {
  const pending: Promise<unknown>[] = [];
  for (const file of files) {
    try {
      const result = file.afterDownload?.();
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
