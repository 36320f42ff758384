// The name that an origin gives its file, by a redirect or in an encoded form.
import { buffer } from 'node:stream/consumers';
import test from 'ava';
import { downloadView, HttpFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { savedName } from '../../helpers/client.js';
import { origin, sendBytes } from '../../helpers/origin.js';

/** Downloads `path` of an origin, which redirects to `location` if there is one. */
async function download(t, { path = '/get.php?id=4', location, filename, type, options }) {
  const { url } = await origin(t, (request, response) => {
    if (location && request.url === path) return response.writeHead(302, { location }).end();
    sendBytes(request, response, Buffer.from('hello'), {
      ...(filename && { 'content-disposition': `attachment; filename="${filename}"` }),
      ...(type && { 'content-type': type }),
    });
  });
  const file = new HttpFile(url + path, options);
  const app = await serve(
    t,
    downloadView(() => file),
  );
  const { headers } = await app.get();
  return { file, name: savedName(headers['content-disposition']), type: headers['content-type'] };
}

for (const [given, name] of [
  [{ location: '/store/minutes-2026.pdf?signature=1' }, 'minutes-2026.pdf'],
  [{ location: '/caf%C3%A9.pdf' }, 'café.pdf'],
  [{ location: '/..%2Fa%0A.pdf' }, '.._a_.pdf'],
  [{ location: '/a.pdf', filename: 'b.pdf' }, 'b.pdf'],
  [{ location: '/a.pdf', options: { name: 'mine.pdf' } }, 'mine.pdf'],
  [{ location: '/a.pdf', path: '/latest.pdf' }, 'latest.pdf'],
  [{ location: '/blobs/5f3a', path: '/minutes' }, 'minutes'],
]) {
  test(`after the redirect ${JSON.stringify(given)}, the name is ${name}`, async (t) => {
    t.like(await download(t, given), { name });
  });
}

const AS_IN_CHROMIUM = [
  ['caf%C3%A9%20x.pdf', 'café x.pdf'],
  ['=?windows-1252?Q?a=80=96b.pdf?=', 'a€–b.pdf'],
  ['100%.pdf', '100%.pdf'],
  ['50%25 a%zz.pdf', '50% a%zz.pdf'],
  ['a+b%20c.pdf', 'a+b c.pdf'],
  ['%2541.pdf', '%41.pdf'],
  ['a%2Fb.pdf', 'a_b.pdf'],
  ['a%0D%0Ab.pdf', 'a__b.pdf'],
  ['\xc3\xa9%20a %41.pdf', 'é%20a A.pdf'],
  ['=?UTF-8?B?Y2Fmw6kucGRm?=', 'café.pdf'],
  ['=?utf-8?q?caf=C3=A9_x.pdf?=', 'café x.pdf'],
  ['=?iso-8859-1?Q?caf=E9?= =?utf-8?Q?x.pdf?=', 'caféx.pdf'],
  ['a =?utf-8?Q?b?= c.pdf', 'a bc.pdf'],
  ['=?koi8-r?Q?=C1.pdf?=', '\u0430.pdf'],
  ['=?utf-8?Q?%41.pdf?=', '%41.pdf'],
];
const UNDECODABLE = ['caf%E9.pdf', '=?nope?Q?b.pdf?='].map((name) => [name, name]);
const HOSTILE = [
  ['=?utf-8?Q?..=2F..=5Ca=00.pdf?=', '.._.._a_.pdf'],
  ['a%E2%80%AEfdp.exe', 'a_fdp.exe'],
  ['%2E%2E', 'get.php'],
];

for (const [filename, expected] of [...AS_IN_CHROMIUM, ...UNDECODABLE, ...HOSTILE]) {
  test(`the filename ${filename} is saved as ${expected}`, async (t) => {
    t.like(await download(t, { filename }), { name: expected });
  });
}

test('a decoded name makes no folder in an archive', async (t) => {
  const { file } = await download(t, { filename: 'caf%C3%A9%2Fb.pdf' });
  t.true((await buffer(await new ZipFile([file]).open())).includes('café_b.pdf'));
});

test('a name from the origin never gives a file a type that runs scripts', async (t) => {
  for (const named of [
    { filename: 'a%2Ehtml' },
    { filename: '=?utf-8?Q?a.svg?=' },
    { location: '/a.html' },
  ]) {
    for (const type of [undefined, 'nonsense', 'application/octet-stream']) {
      t.like(await download(t, { ...named, type }), { type: 'application/octet-stream' });
    }
  }
});
