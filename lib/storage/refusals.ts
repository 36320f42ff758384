// Content that no storage takes, each with an error that says what to pass instead.
import type { IncomingMessage } from 'node:http';
import { checkValue, isRecord, type Rule } from '../check-options.js';
import { DownloadError } from '../errors.js';
import type { FileInfo } from '../files/file-info.js';
import { contentCodingOf } from '../http/content-coding.js';
import { isBlob, isInMemory, isStreamed } from '../streams/from-content.js';

export const ALREADY_READ =
  'something has read this one already. If it is ctx.req, keep the body parser off this route';

const CONTENT: Rule = {
  expected: 'text, bytes or a stream, or a Blob or a file source',
  test: (value) => isInMemory(value) || isBlob(value) || isStreamed(value),
};

/** Throws unless it is content other than a file source. */
export function checkContent(content: unknown): void {
  const line = CONTENT.test(content) ? undefined : lineForParsedFile(content);
  if (line) throw new TypeError(`save: "content" is a form parser's own file object. Pass ${line} instead`);
  checkValue('save', 'content', content, CONTENT);
}

/** What to pass in place of a file object of formidable (koa-body, Strapi), Egg or multer, or a list of them. */
function lineForParsedFile(content: unknown): string | undefined {
  if (Array.isArray(content)) {
    const line = lineForParsedFile(content[0]);
    return line && `${line} for each file of the list`;
  }
  if (!isRecord(content)) return undefined;
  if (typeof content.filepath === 'string') return 'new LocalFile(file.filepath, { temporary: true })';
  if (typeof content.path === 'string') return 'new LocalFile(file.path, { temporary: true })';
  return 'originalname' in content && isInMemory(content.buffer) ? 'file.buffer' : undefined;
}

// A storage keeps no Content-Encoding, so compressed bytes would later be sent as if they were the file itself.

export function refuseEncodedRequest({ headers }: IncomingMessage): void {
  for (const name of ['Content-Encoding', 'Transfer-Encoding']) {
    if (!contentCodingOf(headers[name.toLowerCase()]?.toString())) continue;
    throw new DownloadError(`The upload is compressed, as its ${name} says. Send the file as it is`, {
      code: 'UPLOAD_IS_ENCODED',
      status: 415,
    });
  }
}

export function refuseEncodedSource({ encoding }: FileInfo): void {
  if (!contentCodingOf(encoding)) return;
  throw new DownloadError(
    'The file source has a Content-Encoding, which a storage cannot keep. Save the stream from its open(), ' +
      'either decompressed, or as it is under a key such as "a.csv.gz"',
    { code: 'SOURCE_IS_ENCODED' },
  );
}

export function tooLarge(maxBytes: number): DownloadError {
  return new DownloadError(`The file is larger than ${maxBytes} bytes`, {
    code: 'UPLOAD_TOO_LARGE',
    status: 413,
  });
}

export function incomplete(message: string, cause?: unknown): DownloadError {
  return new DownloadError(message, { code: 'UPLOAD_INCOMPLETE', status: 400, cause });
}

export function corrupt(checksum: string): DownloadError {
  return new DownloadError(`The upload does not match ${checksum}`, { code: 'UPLOAD_CORRUPT', status: 400 });
}
