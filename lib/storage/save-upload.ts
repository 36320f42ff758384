import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { checkOptions, checkValue, required, whole, type Rules } from '../check-options.js';
import { DownloadError } from '../errors.js';
import { streamSpent } from '../streams/given-stream.js';
import { ALREADY_READ, isRequest, isUpload, typeToStore, withChunks } from './read-content.js';
import { aStorage, SAVE_RULES, type CustomStorage, type SaveInput, type SaveOptions } from './storage.js';

/** Options for {@link saveUpload}. */
export interface SaveUploadOptions extends SaveOptions {
  /** The size limit. A larger upload is refused with status 413, and nothing is stored. */
  maxBytes: number;
}

/** What to keep in your database. With it, a download needs no HEAD request, and a ZIP resumes without rereading. */
export interface SavedUpload {
  /** The key that was used. It has a suffix if the wanted one was taken. */
  readonly key: string;
  /** The length in bytes. */
  readonly size: number;
  /** The SHA-256 of the content, in hexadecimal. */
  readonly etag: string;
  /** The CRC-32 of the content, for ZIP entries. */
  readonly crc32: number;
}

const RULES: Rules<SaveUploadOptions> = { maxBytes: required(whole('bytes', 0)), ...SAVE_RULES };

/**
 * Saves a request body, or a file from a form parser, with a size limit. If the upload is too large, incomplete or already
 * consumed, it rejects with an error that Koa can send, and nothing is stored.
 *
 * @example
 * ```ts
 * const { key, size, etag, crc32 } = await saveUpload(storage, 'scans/7.pdf', ctx.req, { maxBytes: 10_000_000 });
 * ```
 */
export function saveUpload(
  storage: CustomStorage,
  key: string,
  content: SaveInput,
  options: SaveUploadOptions,
): Promise<SavedUpload> {
  return withChunks(content, async (chunks) => {
    checkValue('saveUpload', 'storage', storage, aStorage);
    const { maxBytes, ...rest } = checkOptions<SaveUploadOptions>('saveUpload', options, RULES);
    checkRequest(content, maxBytes);
    const hash = createHash('sha256');
    const seen = { size: 0, crc32: 0 };
    // It is set once the storage has read to the end, or to an error. A custom storage may do neither, or hide the error.
    let end: { readonly error?: unknown } | undefined;

    async function* measured(): AsyncGenerator<Buffer, void> {
      try {
        for await (const chunk of chunks) {
          seen.size += chunk.length;
          if (seen.size > maxBytes) throw tooLarge(maxBytes);
          hash.update(chunk);
          seen.crc32 = crc32(chunk, seen.crc32);
          yield chunk;
        }
        if (isUpload(content) && content.truncated) throw truncated();
        end = {};
      } catch (cause) {
        const isBrokenUpload = isUpload(content) && !(cause instanceof DownloadError);
        end = { error: isBrokenUpload ? incomplete(cause) : cause };
        throw end.error;
      }
    }

    const contentType = typeToStore(key, content, rest);
    const { overwrite } = rest;
    // A custom storage may refuse an option that it does not know, so this one is passed only if it is wanted.
    const saveOptions = overwrite ? { contentType, overwrite } : { contentType };
    const used = await storage.save(key, measured(), saveOptions).catch((error: unknown) => {
      // A custom storage may have wrapped our error in one of its own.
      throw end?.error ?? error;
    });
    const isWhole = end !== undefined && !('error' in end);
    if (overwrite && used === key) {
      // This key may hold the only copy of the old file, so it is never deleted.
      if (!isWhole) throw notAllRead(end?.error);
    } else if (overwrite || !isWhole) {
      // The storage made a new file, which is not the whole upload or is not under the key to replace.
      await storage.delete(used);
      if (isWhole) throw cannotOverwrite();
      throw end ? end.error : notAllRead();
    }
    return { key: used, ...seen, etag: hash.digest('hex') };
  });
}

function notAllRead(cause?: unknown): DownloadError {
  return new DownloadError('The storage did not read all of the upload', { code: 'STORAGE_FAILED', cause });
}

function cannotOverwrite(): DownloadError {
  return new DownloadError(
    'The storage cannot overwrite: its save() ignored the option and used another key',
    {
      code: 'CANNOT_OVERWRITE',
    },
  );
}

function checkRequest(content: SaveInput, maxBytes: number): void {
  if (!isRequest(content)) return;
  const { 'content-type': type = '', 'content-length': length } = content.headers;
  if (/^multipart\/form-data/i.test(type)) {
    throw new DownloadError(
      'The request is a multipart form. Send the file itself as the body, or parse the form with busboy and save its file stream',
      { code: 'UPLOAD_IS_FORM', status: 415 },
    );
  }
  if (Number(length) > maxBytes) throw tooLarge(maxBytes);
  // Without a length, nothing would show that the beginning is missing.
  if (length === undefined && content.readableDidRead) throw streamSpent(ALREADY_READ);
}

function tooLarge(maxBytes: number): DownloadError {
  return new DownloadError(`The file is larger than ${maxBytes} bytes`, {
    code: 'UPLOAD_TOO_LARGE',
    status: 413,
  });
}

function truncated(): DownloadError {
  return new DownloadError(
    "The form parser truncated the file. Send a smaller one, or raise the parser's fileSize limit",
    {
      code: 'UPLOAD_TRUNCATED',
      status: 413,
    },
  );
}

function incomplete(cause: unknown): DownloadError {
  return new DownloadError('The upload ended before it was complete', {
    code: 'UPLOAD_INCOMPLETE',
    status: 400,
    cause,
  });
}
