// The behaviour that the library relies on, as checks for the authors of custom sources and storages.
import { randomBytes, randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import {
  aBoolean,
  aFunction,
  checkOptions,
  checkValue,
  isTextOrBytes,
  type Rules,
} from '../check-options.js';
import { codeOf, ignore, isError } from '../errors.js';
import { isFileSource, type FileSource } from '../files/file-source.js';
import { takeSnapshot } from '../files/take-snapshot.js';
import { VirtualFile } from '../files/virtual-file.js';
import type { ByteRange } from '../http/range.js';
import { ETAG } from '../http/validators.js';
import { aStorage, type CustomStorage, type SaveInput, type StorageContent } from '../storage/storage.js';
import { toBuffer } from '../streams/from-content.js';
import { checkManagedMethods } from './managed-contract.js';
import { expect, type Trial } from './trial.js';

const SCOPE = { signal: undefined };

/** Options for {@link checkStorage}: the optional parts of the contract that the storage claims to keep. */
export interface CheckStorageOptions {
  /** Also checks that `save` obeys `overwrite: true`. Default: `false`. */
  overwrite?: boolean | undefined;
  /** Also checks that `save` takes a file source as content, and releases it. Default: `false`. */
  fileSources?: boolean | undefined;
}

const RULES: Rules<CheckStorageOptions> = { overwrite: aBoolean, fileSources: aBoolean };

/**
 * Checks that a custom file source keeps the contract: its name, its metadata, its content, its ranges if it is
 * seekable, and being closed early. It rejects with an `AssertionError` that says what is wrong.
 *
 * @param makeFile Returns a new source each time that it is called.
 * @param bytes The content that the source must have.
 * @example
 * ```ts
 * await checkFile(() => storage.file('a.txt'), 'hello');
 * ```
 */
export async function checkFile(
  makeFile: () => FileSource | PromiseLike<FileSource>,
  bytes: string | Uint8Array,
): Promise<void> {
  checkValue('checkFile', 'makeFile', makeFile, aFunction);
  checkValue('checkFile', 'bytes', bytes, { expected: 'text or bytes', test: isTextOrBytes });
  const content = toBuffer(bytes);
  async function withFile<Result>(use: (file: FileSource) => Promise<Result>): Promise<Result> {
    const file = await makeFile();
    expect(isFileSource(file), 'an object with name, stat() and open()');
    try {
      return await use(file);
    } finally {
      await file.afterDownload?.();
    }
  }

  const isSeekable = await withFile(async (file) => {
    const { info } = await takeSnapshot(file, SCOPE, {});
    const again = await takeSnapshot(file, SCOPE, {});
    expect(
      (info.size ?? content.length) === content.length,
      `stat() to give the size ${content.length}, not ${String(info.size)}`,
    );
    expect(
      info.etag === undefined || ETAG.test(info.etag),
      'the ETag to be printable ASCII with no space or inner quote',
    );
    expect(info.etag === again.info.etag, 'the ETag to stay the same while the content does');
    expect((info.crc32 ?? crc32(content)) === crc32(content), 'stat() to give the CRC-32 of the content');
    expect((await read(file)).equals(content), 'open() to give exactly the content');
    return file.seekable === true;
  });

  for (const range of isSeekable ? rangesOf(content.length) : []) {
    const part = await withFile((file) => read(file, range));
    const wanted = `bytes ${range.start} to ${range.end}, both included`;
    expect(
      part.equals(content.subarray(range.start, range.end + 1)),
      `open({ range }) of a seekable file to give ${wanted}`,
    );
  }

  await withFile(async (file) => {
    const reader = await (await takeSnapshot(file, SCOPE, {})).read(SCOPE, {});
    await reader.read().finally(() => reader.close());
  });
  expect(
    (await withFile(read)).equals(content),
    'open() to give the content again after an abandoned download',
  );
}

/**
 * Checks that a custom storage keeps the contract: it stores every kind of content, never overwrites, stores all or
 * nothing, and reports a missing file with `FileNotFoundError`. It checks the methods of a `ManagedStorage` where
 * the storage has them. It writes below a random folder, and deletes its files.
 *
 * @example
 * ```ts
 * await checkStorage(storage);
 * ```
 */
export async function checkStorage(storage: CustomStorage, options: CheckStorageOptions = {}): Promise<void> {
  checkValue('checkStorage', 'storage', storage, aStorage);
  checkOptions('checkStorage', options, RULES);
  const folder = `check-${randomUUID()}`;
  const keys = new Set<string>();
  const save: Trial['save'] = async (name, content, saveOptions) => {
    keys.add(`${folder}/${name}`);
    const key = await storage.save(`${folder}/${name}`, content as StorageContent, saveOptions);
    expect(typeof key === 'string', 'save() to resolve to the key that it used');
    keys.add(key);
    return key;
  };
  const holds = async (key: string, text: string): Promise<boolean> =>
    String(await read(storage.file(key))) === text;
  const isMissing = (key: string): Promise<boolean> =>
    storage
      .file(key)
      .stat()
      .then(
        () => false,
        (error: unknown) => codeOf(error) === 'FILE_NOT_FOUND',
      );

  try {
    const large = randomBytes(300_000);
    for (const [name, content, bytes] of [
      ['text.txt', 'héllo', 'héllo'],
      ['empty', '', ''],
      ['a b/é%20#?.bin', large.subarray(5, 50), large.subarray(5, 50)],
      ['stream', Readable.from([large.subarray(0, 1000), large.subarray(1000)]), large],
    ] as const) {
      const key = await save(name, content);
      expect(key === `${folder}/${name}`, 'save() to use a key that is free');
      await checkFile(() => storage.file(key), bytes);
    }

    const second = await save('text.txt', 'second');
    expect(await holds(`${folder}/text.txt`, 'héllo'), 'save() never to overwrite a file');
    expect(await holds(second, 'second'), 'save() to return another key if the wanted one is taken');
    const rivals = await Promise.all(
      ['1', '2', '3', '4'].map(async (text) => ({ text, key: await save('rival', text) })),
    );
    for (const { key, text } of rivals) {
      expect(await holds(key, text), 'simultaneous saves to one key all to be kept');
    }

    expect(
      await save('broken', failAfter(large)).then(() => false, isError),
      'save() to reject if its stream fails',
    );
    expect(await isMissing(`${folder}/broken`), 'a failed save() to store nothing');
    expect(await isMissing(`${folder}/none`), 'stat() of a missing file to reject with FileNotFoundError');
    expect(await isMissing(`${folder}/a/../text.txt`), 'a key with a ".." segment not to be found');

    await storage.delete(second);
    expect(await isMissing(second), 'delete() to remove the file');
    expect(
      await storage.delete(second).then(
        () => true,
        () => false,
      ),
      'delete() of a missing file to succeed',
    );

    const trial = { storage, folder, keys, save, holds, isMissing };
    await checkManagedMethods(trial);
    if (options.overwrite) await checkOverwriting(trial);
    if (options.fileSources) await checkFileSources(trial);
    if (options.overwrite && options.fileSources) await checkSavingOverItself(trial);
  } finally {
    for (const key of keys) await storage.delete(key).catch(ignore);
  }
}

async function checkOverwriting({ storage, folder, save, holds }: Trial): Promise<void> {
  const key = `${folder}/replaced`;
  const replace = (content: SaveInput): Promise<string> => save('replaced', content, { overwrite: true });
  expect((await replace('old')) === key, 'save() with overwrite to use a key that is free');
  const before = await storage.file(key).stat();
  expect((await replace('new')) === key, 'save() with overwrite to return the key that it was given');
  expect(await holds(key, 'new'), 'save() with overwrite to replace the content');
  const after = await storage.file(key).stat();
  expect(!after.etag || after.etag !== before.etag, 'a replaced file to get a new ETag');

  const failing = replace(failAfter(randomBytes(300_000)));
  expect(await failing.then(() => false, isError), 'save() with overwrite to reject if its stream fails');
  expect(await holds(key, 'new').catch(() => false), 'a failed save() with overwrite to leave the old file');

  const seen = { oldFile: false };
  async function* inTwoHalves(): AsyncGenerator<Buffer> {
    yield Buffer.from('first half, ');
    seen.oldFile = await holds(key, 'new').catch(() => false);
    yield Buffer.from('second half');
  }
  await replace(inTwoHalves());
  expect(seen.oldFile, 'the old file to stay readable until the new one is whole');
  expect(await holds(key, 'first half, second half'), 'save() with overwrite to store all of a stream');
}

async function checkFileSources({ storage, folder, save, holds, isMissing }: Trial): Promise<void> {
  let releases = 0;
  const sourceOf = (open: FileSource['open']): FileSource => ({
    name: 'source',
    stat: () => Promise.resolve({}),
    open,
    afterDownload() {
      releases++;
    },
  });

  const whole = sourceOf(() => Readable.from([Buffer.from('from a source')]));
  const key = await save('source', whole).catch(ignore);
  expect(
    key !== undefined && (await holds(key, 'from a source')),
    'save() to store the content of a file source',
  );
  expect(releases === 1, "save() to call a file source's afterDownload() once");

  const broken = sourceOf(() => failAfter(randomBytes(300_000)));
  expect(
    await save('broken source', broken).then(() => false, isError),
    'save() to reject if its file source fails',
  );
  expect(releases === 2, "a failed save() to call a file source's afterDownload() once");
  expect(await isMissing(`${folder}/broken source`), 'a failed save() of a file source to store nothing');

  const original = await save('original', new VirtualFile('copied', { name: 'original' }));
  const copy = await save('copy', storage.file(original));
  expect(await holds(copy, 'copied'), "save() to copy one of the storage's own files");
  expect(await holds(original, 'copied'), 'save() to leave the file that it copies');
}

async function checkSavingOverItself({ storage, save, holds }: Trial): Promise<void> {
  const key = await save('itself', 'kept');
  await save('itself', storage.file(key), { overwrite: true });
  expect(await holds(key, 'kept'), 'a file that is saved over itself to keep its content');
}

async function read(file: FileSource, range?: ByteRange): Promise<Buffer> {
  const reader = await (await takeSnapshot(file, SCOPE, {})).read(SCOPE, { range });
  const chunks: Buffer[] = [];
  try {
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) chunks.push(chunk);
  } finally {
    reader.close();
  }
  return Buffer.concat(chunks);
}

function rangesOf(size: number): ByteRange[] {
  const last = size - 1;
  const middle = Math.floor(size / 2);
  const quarter = Math.floor(size / 4);
  const pairs = [
    [0, 0],
    [last, last],
    [middle, last],
    [quarter, middle],
    [0, last],
  ] as const;
  return size === 0 ? [] : pairs.map(([start, end]) => ({ start, end }));
}

async function* failAfter(bytes: Buffer): AsyncGenerator<Buffer> {
  yield await Promise.resolve(bytes);
  throw new Error('checkStorage interrupts this stream on purpose');
}
