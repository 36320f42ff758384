import { Stream } from 'node:stream';
import { checkValue, isRecord, isTextOrBytes, type Rule } from '../check-options.js';
import { ignore } from '../errors.js';
import type { DownloadFile, FileSource } from '../files/download-file.js';
import { isAsyncIterable, toBuffer } from '../streams/content.js';

/** What can be saved: text (as UTF-8), bytes, or a stream of any length. */
export type StorageContent = string | Uint8Array | AsyncIterable<Uint8Array>;

/** Files by key. A key is a relative path with forward slashes, of at most 1,024 bytes. */
export interface Storage {
  /** The file under a key. No I/O happens yet. A key that is not valid gives a file that is not found. */
  file(key: string): DownloadFile;
  /** Stores all of the content or none, and never overwrites: a taken key gets a suffix. Gives the key used. */
  save(key: string, content: StorageContent): Promise<string>;
  /** Removes a file. One that is absent is no error. */
  delete(key: string): Promise<void>;
}

/** The part of a storage that a view needs. */
export interface FileLookup {
  /** Returns the file under a key. */
  file(key: string): FileSource;
}

export const aStorage: Rule = {
  expected: 'a storage, such as new FileSystemStorage({ root })',
  test: (value) => isRecord(value) && typeof value.file === 'function',
};

const CONTENT: Rule = {
  expected: 'text, bytes or a stream',
  test: (value) => isTextOrBytes(value) || isAsyncIterable(value),
};

/** Content as chunks. Each is valid only until the next is asked for: its source may use the memory again. */
export function chunksOf(content: StorageContent): AsyncGenerator<Buffer, void> {
  checkValue('save', 'content', content, CONTENT);
  // An upload may break off before it is first read. That read will say so.
  if (content instanceof Stream) content.on('error', ignore);
  return (async function* () {
    for await (const chunk of isAsyncIterable(content) ? content : [content]) yield toBuffer(chunk);
  })();
}
