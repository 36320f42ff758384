import type { FileSource } from '../files/file-source.js';
import type { SourceScope } from '../files/snapshot.js';
import type { DownloadResult } from '../response/download-response.js';

export interface Ending {
  readonly result: DownloadResult;
  readonly error?: Error;
}

/** The lifetime of one download. Whatever the download opens is closed by `end()`. */
export class Scope implements SourceScope {
  /** The files whose `afterDownload()` is due when the response is over. */
  readonly files = new Set<FileSource>();
  #ending: Ending | undefined;
  readonly #deferred: (() => void)[] = [];
  #abort: AbortController | undefined;

  /** How the download ended. It is undefined while the download is running. */
  get ending(): Ending | undefined {
    return this.#ending;
  }

  /** Aborted when nobody wants the rest of the content. Creating it costs as much as sending a small file. */
  get signal(): AbortSignal {
    if (this.#abort) return this.#abort.signal;
    const abort = (this.#abort = new AbortController());
    this.defer(() => {
      if (this.#ending?.result !== 'completed' && this.#ending?.result !== 'partial') abort.abort();
    });
    return abort.signal;
  }

  adopt(file: FileSource): void {
    this.files.add(file);
  }

  /** Runs `cleanUp` when the download ends, or now if it has ended. */
  defer(cleanUp: () => void): void {
    if (this.#ending) runSafely(cleanUp);
    else this.#deferred.push(cleanUp);
  }

  /** Ends the download. The first call wins, and a later one returns false. */
  end(result: DownloadResult, error?: Error): boolean {
    if (this.#ending) return false;
    this.#ending = error ? { result, error } : { result };
    for (const cleanUp of this.#deferred.splice(0).reverse()) runSafely(cleanUp);
    return true;
  }
}

function runSafely(cleanUp: () => void): void {
  try {
    cleanUp();
  } catch {
    // A custom stream's `destroy()` may throw. The download is over, and the other clean-ups must still run.
  }
}
