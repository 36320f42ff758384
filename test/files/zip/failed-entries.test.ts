import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { mock } from 'node:test';
import test from 'ava';
import {
  downloadView,
  FileChangedError,
  HttpFile,
  LocalFile,
  VirtualFile,
  ZipFile,
} from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { until } from '../../helpers/client.js';
import { folder, plainFile } from '../../helpers/files.js';
import { origin } from '../../helpers/origin.js';
import { testWith } from '../../helpers/programs.js';
import { unzipped } from '../../helpers/zip.js';

const testUnzip = testWith('unzip', 'python3');
const named = (name) => new VirtualFile(name, { name });
const namesIn = async (t, zip) => (await unzipped(t, await buffer(await zip.open()))).map(([name]) => name);
const broken = () => plainFile('', { stat: () => Promise.reject(new Error('down')) });
const serveZip = (t, entries, options) =>
  serve(
    t,
    downloadView(() => new ZipFile(entries, options)),
  );

testUnzip('onError replaces an entry whose origin fails, or leaves it out', async (t) => {
  const source = await origin(t, (_request, response) => response.writeHead(500).end());
  const entries = [{ file: new HttpFile(source.url, { size: 5 }), name: 'a' }, named('kept')];
  const onError = async (name, error) => named(`${name}.${error.code}`);
  t.deepEqual(await namesIn(t, new ZipFile(entries, { onError })), ['a.UPSTREAM_FAILED', 'kept']);
  t.deepEqual(await namesIn(t, new ZipFile(entries, { onError() {} })), ['kept']);
});

test.serial('onError hears of a file and a subfolder that cannot be read', async (t) => {
  const root = await folder(t, { a: 'a', locked: 'b', 'sub/locked/c': 'c' });
  const denied = Object.assign(new Error('denied'), { code: 'EACCES' });
  const { open } = fs;
  const { opendir } = fs.promises;
  t.teardown(() => mock.restoreAll());
  mock.method(fs, 'open', (path, ...rest) =>
    path.endsWith('locked') ? rest.at(-1)(denied) : open(path, ...rest),
  );
  mock.method(fs.promises, 'opendir', (path, options) =>
    path.endsWith('locked') ? Promise.reject(denied) : opendir(path, options),
  );
  const heard = [];
  await ZipFile.fromFolder(root, { onError: (name, { code }) => void heard.push(`${name} ${code}`) }).stat();
  t.deepEqual(heard.sort(), ['locked FILE_UNREADABLE', 'sub/locked/ FILE_UNREADABLE']);
  await t.throwsAsync(ZipFile.fromFolder(join(root, 'sub')).stat(), { code: 'FILE_UNREADABLE' });
});

test('onError is not asked about a missing entry, a replacement or an abort', async (t) => {
  const onError = mock.fn(broken);
  await t.throwsAsync(new ZipFile([new LocalFile('/no/such')], { onError }).stat(), {
    code: 'FILE_NOT_FOUND',
  });
  const abort = new AbortController();
  const aborted = plainFile('', { stat: async () => (abort.abort(), abort.signal.throwIfAborted()) });
  await t.throwsAsync(new ZipFile([aborted], { onError }).stat({ signal: abort.signal }), { any: true });
  t.is(onError.mock.callCount(), 0);
  await t.throwsAsync(new ZipFile([broken()], { onError }).stat(), { message: 'down' });
  t.is(onError.mock.callCount(), 1);
});

async function fiveTemporaryFiles(t) {
  const root = await folder(t, { a: '', b: '', c: '', d: '', e: '' });
  const files = fs.readdirSync(root).map((name) => new LocalFile(name, { root, temporary: true }));
  return { files, left: () => fs.readdirSync(root) };
}

test("all temporary files of a function's list are deleted when the client leaves", async (t) => {
  const { files, left } = await fiveTemporaryFiles(t);
  const client = new AbortController();
  const app = await serveZip(t, async ({ signal }) => {
    client.abort();
    await once(signal, 'abort');
    return files;
  });
  await t.throwsAsync(fetch(app.url, { signal: client.signal }), { any: true });
  await until(() => app.outcomes.length > 0);
  t.deepEqual(left(), []);
});

test('they are deleted when the list is refused too', async (t) => {
  const { files, left } = await fiveTemporaryFiles(t);
  const app = await serveZip(t, () => files, { maxEntries: 2 });
  await app.get();
  await until(() => app.outcomes.length > 0);
  t.deepEqual(left(), []);
});

test('a replacement that comes after the download has failed is released', async (t) => {
  const { files, left } = await fiveTemporaryFiles(t);
  const onError = () => until(() => app.outcomes.length > 0).then(() => files[0]);
  const app = await serveZip(t, [broken(), new LocalFile('/no/such')], { onError });
  t.is((await app.get()).status, 404);
  await until(() => left().length === 4, 5000);
});

test('afterDownload() releases what stat() has listed, once', async (t) => {
  const afterDownload = mock.fn();
  const zip = new ZipFile(() => [plainFile('a', { afterDownload })]);
  await zip.stat();
  await zip.afterDownload();
  await zip.afterDownload();
  t.is(afterDownload.mock.callCount(), 1);
});

test.serial('an entry that is replaced during its lookup is not left out as missing', async (t) => {
  const file = plainFile('content');
  mock.method(file, 'stat').mock.mockImplementationOnce(() => Promise.reject(new FileChangedError()));
  const app = await serve(
    t,
    downloadView(() => new ZipFile([file], { onMissing: () => undefined })),
  );
  t.true((await app.get()).body.includes('content'));
});
