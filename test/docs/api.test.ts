// The TypeError for an unknown option names all the options, so each function can be asked what it accepts.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import test from 'ava';
import * as deploy from '../../lib/deploy.js';
import * as main from '../../lib/index.js';
import * as s3 from '../../lib/s3.js';
import * as testing from '../../lib/testing.js';
import { anchorOf } from '../helpers/examples.js';

const page = await readFile('docs/api.md', 'utf8');

/** The text below each heading, by the heading's anchor. */
const sections = new Map<string, string>();
for (const section of page.split(/^#+ /m).slice(1)) {
  const endOfHeading = section.indexOf('\n');
  sections.set(anchorOf(section.slice(0, endOfHeading)), section.slice(endOfHeading).trim());
}

/** The rows of a section's table, and of the sections that its sentence "It takes ..." links to. */
function listedOptions(anchor: string): string[] {
  const section = sections.get(anchor);
  if (section === undefined) throw new Error(`api.md has no heading for #${anchor}`);
  const own = section.match(/(?<=^\| `)\w+(?=` )/gm) ?? [];
  const sentence = /It takes [^]*?(?:\n\n|$)/.exec(section)?.[0] ?? '';
  const shared = sentence.match(/(?<=\]\(#)[\w-]+/g) ?? [];
  return [...own, ...shared.flatMap(listedOptions)];
}

const server = createServer((request, response) => response.end()).listen(0, '127.0.0.1');
await once(server, 'listening');
test.after.always(() => server.close());

const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/a.txt`;
const file = new main.VirtualFile('a', { name: 'a.txt' });
const storage = new main.MemoryStorage();
const bucket = new s3.S3Storage({ client: { send() {}, config: {} } as never, bucket: 'files' });
const links = main.signedLinks({ secrets: ['s'.repeat(32)] });
const view = main.storageView(storage);

const CALLS: Record<string, (options: never) => unknown> = {
  downloadView: (options) => main.downloadView(() => file, options),
  sendfile: (options) => main.sendfile({} as never, 'a.txt', options),
  storageView: (options) => main.storageView(storage, options),
  objectView: (options) => main.objectView(options),
  downloads: (options) => main.downloads(options),
  DownloadResponse: (options) => new main.DownloadResponse(file, options),
  LocalFile: (options) => new main.LocalFile('a.txt', options),
  VirtualFile: (options) => new main.VirtualFile('a', options),
  HttpFile: (options) => new main.HttpFile(url, options),
  ZipFile: (options) => new main.ZipFile([], options),
  'ZipFile.fromFolder': (options) => main.ZipFile.fromFolder('docs', options),
  'ZipFile.fromStorage': (options) => main.ZipFile.fromStorage(storage, 'docs', options),
  readBytes: (options) => main.readBytes(file, options),
  withLocalFile: (options) => main.withLocalFile(file, () => undefined, options),
  FileSystemStorage: (options) => new main.FileSystemStorage(options),
  S3Storage: (options) => new s3.S3Storage(options),
  's3Storage.file': (options) => bucket.file('a.txt', options),
  'storage.save': (options) => storage.save('a.txt', 'a', options),
  saveUpload: (options) => main.saveUpload(storage, 'a.txt', 'a', options),
  downloadUrl: (options) => main.downloadUrl(file, '/a', options),
  signedLinks: (options) => main.signedLinks(options),
  'links.sign': (options) => links.sign('/a', options),
  'links.signFolder': (options) => links.signFolder('/:token/a', options),
  xAccelRedirect: (options) => main.xAccelRedirect(options),
  'Remote options': (remote) => main.xAccelRedirect({ remote }),
  withXAccelRedirect: (options) => main.withXAccelRedirect(view, options),
  xSendfile: (options) => main.xSendfile(options),
  withXSendfile: (options) => main.withXSendfile(view, options),
  internalRedirect: (options) => main.internalRedirect(options),
  config: (options) => deploy.config('nginx', options),
  doctor: (options) => deploy.doctor(url, options),
  assertDownload: (options) => testing.assertDownload(new Response(), options),
  assertXAccelRedirect: (options) => testing.assertXAccelRedirect(new Response(), options),
  assertXSendfile: (options) => testing.assertXSendfile(new Response(), options),
  checkStorage: (options) => testing.checkStorage(storage, options),
};

const WITHOUT_OPTIONS = ['MemoryStorage', 'interceptDownloads', 'temporaryStorage', 'checkFile'];

// These ignore an unknown option, so they cannot be asked.
const LENIENT = [
  'ProxiedDownloadResponse',
  'XAccelRedirectResponse',
  'XSendfileResponse',
  'DownloadError',
  'FileNotFoundError',
  'FileChangedError',
];

for (const [heading, call] of Object.entries(CALLS)) {
  test(`${heading} lists the options that the code accepts, and no other`, async (t) => {
    const error = await t.throwsAsync(async () => await call({ noSuchOption: true } as never), {
      instanceOf: TypeError,
      message: /unknown option "noSuchOption"/,
    });
    const accepted = error.message.replace(/.*the options are /, '').split(', ');
    t.deepEqual(listedOptions(anchorOf(heading)).sort(), accepted.sort());
  });
}

test('every export has a heading and a signature, and this file knows of it', (t) => {
  const known = [...Object.keys(CALLS), ...WITHOUT_OPTIONS, ...LENIENT];
  for (const name of Object.keys({ ...main, ...s3, ...deploy, ...testing })) {
    t.regex(sections.get(anchorOf(name)) ?? '', new RegExp(`^\`(new )?${name}\\(`), name);
    t.true(known.includes(name), name);
  }
});
