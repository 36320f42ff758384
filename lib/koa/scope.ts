import { addForRelease } from '../files/after-download.js';
import type { FileSource } from '../files/file-source.js';
import type { SourceScope } from '../files/snapshot.js';
import type { DownloadResult } from '../response/download-response.js';

type CleanUp = (result: DownloadResult) => void;

/** Owns whatever one download opens, so that all of it is closed however the download ends. */
export class Scope implements SourceScope {
  /** The files whose `afterDownload()` is due when the response is over. */
  readonly files = new Set<FileSource>();
  readonly #cleanUps: CleanUp[] = [];
  #closedWith: DownloadResult | undefined;
  #abort: AbortController | undefined;

  /** Aborted when nobody wants the rest of the content. Creating it costs as much as sending a small file. */
  get signal(): AbortSignal {
    this.#abort ??= this.#abortedOnClose();
    return this.#abort.signal;
  }

  adopt(file: FileSource): void {
    addForRelease(this.files, file);
  }

  /** Runs `cleanUp` when the download ends, or now if it has ended. */
  defer(cleanUp: CleanUp): void {
    if (this.#closedWith) runSafely(cleanUp, this.#closedWith);
    else this.#cleanUps.push(cleanUp);
  }

  /** Runs the clean-ups, the latest first. */
  close(result: DownloadResult): void {
    this.#closedWith = result;
    for (const cleanUp of this.#cleanUps.splice(0).reverse()) runSafely(cleanUp, result);
  }

  #abortedOnClose(): AbortController {
    const abort = new AbortController();
    this.defer((result) => {
      if (result !== 'completed' && result !== 'partial') abort.abort();
    });
    return abort;
  }
}

function runSafely(cleanUp: CleanUp, result: DownloadResult): void {
  try {
    cleanUp(result);
  } catch {
    // A custom stream's `destroy()` may throw. The download is over, and the other clean-ups must still run.
  }
}
