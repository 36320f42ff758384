// Reads a file source that is to be saved, and releases it as a download would.
import { FileChangedError, isError } from '../errors.js';
import { releaseAll } from '../files/after-download.js';
import type { FileInfo } from '../files/file-info.js';
import type { FileSource } from '../files/file-source.js';
import { SupersededError, TOLERANT, type Snapshot, type SourceScope } from '../files/snapshot.js';
import { readSnapshot, takeSnapshot } from '../files/take-snapshot.js';
import type { Reader } from '../streams/reader.js';
import { refuseEncodedSource } from './refusals.js';

const ATTEMPTS = 3;

/** One save's use of a file source. */
export class SourceContent implements SourceScope {
  readonly #file: FileSource;
  /** The source, and the entries that it has adopted if it is an archive. */
  readonly #files: Set<FileSource>;
  readonly #abort = new AbortController();
  #reader: Reader | undefined;
  #released: Promise<void> | undefined;

  constructor(file: FileSource) {
    this.#file = file;
    this.#files = new Set([file]);
  }

  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  adopt(file: FileSource): void {
    if (this.#files.has(file)) return;
    this.#files.add(file);
    // An archive may still be listing its entries when the save fails.
    if (this.#released) void releaseOrWarn(new Set([file]));
  }

  /** Opens the current version, so that its metadata and its bytes belong together. */
  async open(): Promise<{ info: FileInfo; chunks: AsyncGenerator<Buffer, void> }> {
    let successor: Snapshot | undefined;
    for (let attempt = 1; ; attempt++) {
      try {
        const snapshot = successor ?? (await takeSnapshot(this.#file, this, { read: 'now' }));
        refuseEncodedSource(snapshot.info);
        this.#reader = await readSnapshot(snapshot, this, attempt === 1 ? {} : TOLERANT);
        return { info: snapshot.info, chunks: this.#chunksOf(this.#reader) };
      } catch (error) {
        if (!(error instanceof FileChangedError) || attempt === ATTEMPTS) throw error;
        successor = error instanceof SupersededError ? error.successor : undefined;
      }
    }
  }

  /** Closes the source and calls its `afterDownload()`. Later calls only wait for the first. */
  release(): Promise<void> {
    if (!this.#released) {
      this.#reader?.close();
      this.#abort.abort();
      this.#released = releaseOrWarn(this.#files);
    }
    return this.#released;
  }

  async *#chunksOf(reader: Reader): AsyncGenerator<Buffer, void> {
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) yield chunk;
    // A temporary file may lie under the very key that it overwrites. So it is released before the storage learns
    // that the content has ended. Released any later, it would delete the file that was just saved.
    await this.release();
  }
}

// A failed clean-up must neither cost the caller the key of a saved file, nor hide why a save failed.
async function releaseOrWarn(files: Set<FileSource>): Promise<void> {
  try {
    await releaseAll(files);
  } catch (error) {
    process.emitWarning('afterDownload() failed for a file source that was given to a storage', {
      code: 'CLEANUP_FAILED',
      detail: isError(error) ? (error.stack ?? error.message) : String(error),
    });
  }
}
