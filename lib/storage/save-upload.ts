import { setTimeout as sleep } from 'node:timers/promises';
import { unlessAborted } from '../abort.js';
import { checkOptions, checkValue, matching, required, whole, type Rules } from '../check-options.js';
import { DownloadError, ignore } from '../errors.js';
import { streamSpent } from '../streams/given-stream.js';
import { MeasuredUpload } from './measured-upload.js';
import { withContent, type OpenContent } from './read-content.js';
import { ALREADY_READ, tooLarge } from './refusals.js';
import { aStorage, SAVE_RULES, type CustomStorage, type SaveInput, type SaveOptions } from './storage.js';
import { typeToStore } from './stored-type.js';
import { isRequest } from './uploads.js';

/** Options for {@link saveUpload}. */
export interface SaveUploadOptions extends SaveOptions {
  /** The size limit. A larger upload is refused with status 413, and nothing is stored. */
  maxBytes: number;
  /** The content's SHA-256, in hexadecimal. Other content is refused with `UPLOAD_CORRUPT`. Default: none. */
  sha256?: string | undefined;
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

const RULES: Rules<SaveUploadOptions> = {
  maxBytes: required(whole('bytes', 0)),
  sha256: matching(/^[\da-f]{64}$/i, 'a SHA-256 of 64 hexadecimal digits'),
  ...SAVE_RULES,
};

/** How long an aborted save waits for its storage to clean up. A custom storage may not know of signals. */
const CLEAN_UP_MS = 250;

/**
 * Saves a request body, or a file from a form parser, with a size limit. If the upload is too large, incomplete,
 * corrupt or already consumed, it rejects with an error that Koa can send, and nothing is stored.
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
  async function save(opened: OpenContent): Promise<SavedUpload> {
    checkValue('saveUpload', 'storage', storage, aStorage);
    const { maxBytes, sha256, ...rest } = checkOptions<SaveUploadOptions>('saveUpload', options, RULES);
    checkRequest(content, maxBytes);
    const { overwrite, signal } = rest;
    const upload = new MeasuredUpload(opened, { maxBytes, sha256, signal });
    // A custom storage may refuse an option that it does not know, so the newer ones are passed only if they are wanted.
    const saving = store(storage, key, upload, {
      contentType: typeToStore(key, opened, rest),
      ...(overwrite && { overwrite }),
      ...(signal && { signal }),
    });
    await unlessAborted(saving, signal).catch(ignore);
    if (!signal?.aborted) return saving;
    await Promise.race([saving.catch(ignore), sleep(CLEAN_UP_MS)]);
    // Once the storage has all of the content, its last write may be on its way.
    if (upload.whole) return saving;
    throw signal.reason;
  }
  return withContent(content, options, save, () => storage.file(key));
}

/** Saves the upload, and undoes what a custom storage has got wrong. */
async function store(
  storage: CustomStorage,
  key: string,
  upload: MeasuredUpload,
  options: SaveOptions,
): Promise<SavedUpload> {
  const used = await storage.save(key, upload.chunks(), options).catch((error: unknown) => {
    // A custom storage may have wrapped our error in one of its own.
    throw upload.failure ? upload.failure.error : error;
  });
  const { whole, failure } = upload;
  const hasReplaced = options.overwrite === true && used === key;
  if (whole && (hasReplaced || !options.overwrite)) return { key: used, ...whole };
  // This key may hold the only copy of the old file, so it is never deleted.
  if (hasReplaced) throw notAllRead(failure?.error);

  await storage.delete(used);
  if (whole) throw cannotOverwrite();
  throw failure ? failure.error : notAllRead();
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
