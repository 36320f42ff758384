// An upload on its way into a storage. A custom storage may stop reading early or hide an error, so this keeps a record.
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { DownloadError } from '../errors.js';
import type { OpenContent } from './read-content.js';
import { corrupt, incomplete, tooLarge } from './refusals.js';
import { isUpload } from './uploads.js';

interface Limits {
  readonly maxBytes: number;
  readonly sha256?: string | undefined;
  readonly signal?: AbortSignal | undefined;
}

export class MeasuredUpload {
  /** Set once the storage has read all of it, and it has passed every check. */
  whole: { readonly size: number; readonly crc32: number; readonly etag: string } | undefined;
  /** Set once the storage has been given an error. */
  failure: { readonly error: unknown } | undefined;
  readonly #content: OpenContent;
  readonly #limits: Limits;

  constructor(content: OpenContent, limits: Limits) {
    this.#content = content;
    this.#limits = limits;
  }

  async *chunks(): AsyncGenerator<Buffer, void> {
    const { given, chunks } = this.#content;
    const { maxBytes, sha256 } = this.#limits;
    const hash = createHash('sha256');
    const seen = { size: 0, crc32: 0 };
    try {
      for await (const chunk of chunks) {
        seen.size += chunk.length;
        if (seen.size > maxBytes) throw tooLarge(maxBytes);
        hash.update(chunk);
        seen.crc32 = crc32(chunk, seen.crc32);
        yield chunk;
      }
      if (isUpload(given) && given.truncated) throw truncated();
      const etag = hash.digest('hex');
      if (sha256 !== undefined && sha256.toLowerCase() !== etag) throw corrupt('the expected SHA-256');
      this.whole = { ...seen, etag };
    } catch (cause) {
      this.failure = { error: this.#errorFor(cause) };
      throw this.failure.error;
    }
  }

  /** The error of a client's stream gets a status, so that Koa does not take it for a fault of the app. */
  #errorFor(cause: unknown): unknown {
    const { signal } = this.#limits;
    const isAbort = signal?.aborted === true && cause === signal.reason;
    if (isAbort || cause instanceof DownloadError || !isUpload(this.#content.given)) return cause;
    return incomplete('The upload ended before it was complete', cause);
  }
}

function truncated(): DownloadError {
  const message =
    "The form parser truncated the file. Send a smaller one, or raise the parser's fileSize limit";
  return new DownloadError(message, { code: 'UPLOAD_TRUNCATED', status: 413 });
}
