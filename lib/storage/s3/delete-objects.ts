// Deletes one object, or all that are below a prefix.
import { DeleteObjectCommand, DeleteObjectsCommand } from '@aws-sdk/client-s3';
import { DownloadError } from '../../errors.js';
import type { Bucket } from './bucket.js';
import { inTime } from './deadline.js';
import { pagesBelow } from './list-objects.js';
import { isMissing, isRefusal, nameOfError } from './s3-error.js';
import { inStore } from './saving.js';

const BATCH_SIZE = 1000;
const MAX_PASSES = 20;
const SINGLES_AT_ONCE = 8;
/** XML cannot hold most of these, and one of them makes a store refuse the whole batch. */
const NOT_FOR_XML = /[\p{Cc}\uFFFE\uFFFF]/u;
/** In a URL, `fetch` or a reverse proxy may resolve such a segment, and so reach an object in another folder. */
const NOT_FOR_URL = /(?:^|[/\\])\.\.(?:[/\\]|$)/;

export async function deleteObject(bucket: Bucket, Key: string, signal?: AbortSignal): Promise<void> {
  try {
    await inTime(bucket, { signal })(new DeleteObjectCommand({ ...bucket.common, Key }));
  } catch (error) {
    // AWS answers 204 for a missing key, but Google Cloud Storage answers 404.
    if (!isMissing(error)) throw error;
  }
}

/** One call of `deleteFolder`. It goes on past an object that the store refuses to delete, but not past an outage. */
export class FolderDeletion {
  readonly #bucket: Bucket;
  readonly #signal: AbortSignal | undefined;
  /** A set, because rclone 1.73 starts its listing anew when the last key of a page is gone. */
  readonly #remaining = new Set<string>();
  #firstReason: string | undefined;
  #acceptsBatches = true;

  constructor(bucket: Bucket, signal: AbortSignal | undefined) {
    this.#bucket = bucket;
    this.#signal = signal;
  }

  /** Deletes every object below `prefix`, and returns how many of them were files. */
  async run(prefix: string, isFile: (key: string) => boolean): Promise<number> {
    let files = 0;
    // MinIO 2025-01 lists nothing below an object of the same name, so a pass may uncover more. The last finds nothing.
    for (let passes = 0; this.#remaining.size === 0; passes++) {
      if (passes === MAX_PASSES) throw this.#keepsFilling();
      const pass = await this.#pass(prefix, isFile);
      if (pass.objects === 0) return files;
      files += pass.files;
    }

    const count = this.#remaining.size === 1 ? '1 file remains' : `${this.#remaining.size} files remain`;
    const message = `${count} in the folder, which the bucket "${this.#bucket.name}" did not delete (${String(this.#firstReason)})`;
    throw new DownloadError(message, { code: 'STORAGE_FAILED', status: 502 });
  }

  async #pass(prefix: string, isFile: (key: string) => boolean): Promise<{ objects: number; files: number }> {
    const [bucket, signal] = [this.#bucket, this.#signal];
    const found = { objects: 0, files: 0 };
    for await (const page of pagesBelow(bucket, prefix, signal)) {
      const keys = page.map(({ Key }) => Key);
      for (const batch of groupsOf(BATCH_SIZE, keys)) await inStore({ bucket, signal }, this.#delete(batch));
      found.objects += keys.length;
      found.files += keys.filter(isFile).length;
    }
    return found;
  }

  #keepsFilling(): DownloadError {
    const message = `Files may remain in the folder: the bucket "${this.#bucket.name}" listed more after each deletion`;
    return new DownloadError(message, { code: 'STORAGE_FAILED', status: 502 });
  }

  async #delete(keys: string[]): Promise<void> {
    const isBatched = await this.#deleteBatch(keys.filter((key) => !NOT_FOR_XML.test(key)));
    const singles = isBatched ? keys.filter((key) => NOT_FOR_XML.test(key)) : keys;
    for (const group of groupsOf(SINGLES_AT_ONCE, singles)) {
      await Promise.all(group.map((key) => this.#deleteSingle(key)));
    }
  }

  /** Returns false if the store lacks DeleteObjects, or wants another checksum for it than the SDK sends. */
  async #deleteBatch(keys: string[]): Promise<boolean> {
    if (keys.length === 0) return true;
    if (!this.#acceptsBatches) return false;
    const Delete = { Objects: keys.map((Key) => ({ Key })), Quiet: true };
    const send = inTime(this.#bucket, { sentBytes: Buffer.byteLength(keys.join('')), signal: this.#signal });
    try {
      const { Errors = [] } = await send(new DeleteObjectsCommand({ ...this.#bucket.common, Delete }));
      for (const { Key = '', Code = 'unknown error' } of Errors) {
        if (Code !== 'NoSuchKey') this.#noteRemaining(Key, Code);
      }
      return true;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      this.#acceptsBatches = false;
      return false;
    }
  }

  async #deleteSingle(key: string): Promise<void> {
    if (NOT_FOR_URL.test(key)) {
      this.#noteRemaining(key, 'a key has a ".." segment');
      return;
    }
    try {
      await deleteObject(this.#bucket, key, this.#signal);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      this.#noteRemaining(key, nameOfError(error));
    }
  }

  #noteRemaining(key: string, reason: string): void {
    this.#remaining.add(key);
    this.#firstReason ??= reason;
  }
}

function* groupsOf(size: number, keys: string[]): Generator<string[]> {
  for (let start = 0; start < keys.length; start += size) yield keys.slice(start, start + size);
}
