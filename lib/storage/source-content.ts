// Reads a file source that is to be saved, and releases it as a download would.
import { realpath } from 'node:fs/promises';
import { ignore } from '../errors.js';
import { addForRelease, releaseOrWarn } from '../files/after-download.js';
import { placeOf } from '../files/disk/disk-snapshot.js';
import { LocalFile } from '../files/disk/local-file.js';
import type { FileInfo } from '../files/file-info.js';
import type { FileSource } from '../files/file-source.js';
import type { Intent, Snapshot, SourceScope } from '../files/snapshot.js';
import {
  readSnapshot,
  takeSnapshot,
  withCurrentVersion,
  type SnapshotKeeper,
} from '../files/take-snapshot.js';
import { readerClosed, type Reader } from '../streams/reader.js';
import { refuseEncodedSource } from './refusals.js';

/** One save's use of a file source. */
export class SourceContent implements SourceScope, SnapshotKeeper {
  readonly file: FileSource;
  /** Gives the file that the save overwrites, if it does. */
  readonly #overwritten: (() => FileSource) | undefined;
  /** The source, and the entries that it has adopted if it is an archive. */
  readonly #files: Set<FileSource>;
  readonly #abort = new AbortController();
  #successor: Snapshot | undefined;
  #reader: Reader | undefined;
  #isReadToEnd = false;
  #released: Promise<void> | undefined;

  constructor(file: FileSource, overwritten?: () => FileSource) {
    this.file = file;
    this.#overwritten = overwritten;
    this.#files = new Set([file]);
  }

  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  adopt(file: FileSource): void {
    addForRelease(this.#files, file);
  }

  async snapshot(intent: Intent): Promise<Snapshot> {
    return this.#successor ?? (await takeSnapshot(this.file, this, intent));
  }

  replaceSnapshot(successor: Snapshot | undefined): void {
    this.#successor = successor;
  }

  /** Opens the current version, so that its metadata and its bytes belong together. */
  open(): Promise<FileInfo> {
    return withCurrentVersion(this, async (snapshot, allowances) => {
      refuseEncodedSource(snapshot.info);
      this.signal.throwIfAborted();
      this.#reader = await readSnapshot(snapshot, this, allowances);
      // An aborted save does not wait for its source to open.
      if (this.#released) this.#reader.close();
      return snapshot.info;
    });
  }

  async read(): Promise<Buffer | undefined> {
    if (!this.#reader || this.#released) throw readerClosed();
    const chunk = await this.#reader.read();
    if (chunk) return chunk;
    this.#isReadToEnd = true;
    // A temporary file may lie under the very key that it is saved to. So it is released before the storage learns
    // that the content has ended. Released any later, it would delete the file that was just saved.
    await this.release();
    return undefined;
  }

  /** Closes the source and calls its `afterDownload()`. Later calls only wait for the first. */
  release(): Promise<void> {
    this.#released ??= this.#release();
    return this.#released;
  }

  async #release(): Promise<void> {
    this.#reader?.close();
    // A source may have given the signal to a child process, for which an abort is an error.
    if (!this.#isReadToEnd) this.#abort.abort();
    if (this.#mayBeOverwritten() && (await this.#isOverwritten().catch(ignore))) return;
    await releaseOrWarn(this.#files);
  }

  #mayBeOverwritten(): boolean {
    const isTemporary = this.file instanceof LocalFile && this.file.path === undefined;
    return isTemporary && this.#overwritten !== undefined;
  }

  /** A temporary file that is the stored file itself must stay, because the save may yet fail. */
  async #isOverwritten(): Promise<boolean> {
    const path = this.#overwritten?.().path;
    if (path === undefined) return false;
    const snapshot = await takeSnapshot(this.file, { signal: undefined }, {});
    return placeOf(snapshot) === (await realpath(path));
  }
}
