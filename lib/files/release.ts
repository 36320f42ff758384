import type { DownloadFile } from './download-file.js';

/** Keys the method of a wrapper that holds something even when it is never opened. */
export const RELEASE = Symbol('release');

interface Releasable extends DownloadFile {
  [RELEASE]?(): Promise<unknown> | undefined;
}

/** Tells wrappers that their download has ended. Gives a promise only if there is something to wait for. */
export function releaseAll(files: readonly Releasable[]): Promise<unknown> | undefined {
  const pending = files.map((file) => file[RELEASE]?.()).filter((result) => result !== undefined);
  return pending.length > 0 ? Promise.all(pending) : undefined;
}
