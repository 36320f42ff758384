import type { DownloadFile } from './download-file.js';

/** Keys the method of a wrapper that holds something even when it is never opened. */
export const RELEASE = Symbol('release');

interface Releasable extends DownloadFile {
  [RELEASE]?(): Promise<void> | undefined;
}

/** Tells a wrapper that its download has ended. Gives a promise only if there is something to wait for. */
export function release(file: Releasable): Promise<void> | undefined {
  return file[RELEASE]?.();
}
