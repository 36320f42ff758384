import { AssertionError } from 'node:assert';
import test from 'ava';
import supertest from 'supertest';
import { downloadView, xAccelRedirect, xSendfile } from '../../lib/index.js';
import { assertDownload, assertXAccelRedirect, assertXSendfile } from '../../lib/testing.js';
import { serve } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

const MEDIA = { mediaRoot: '/srv', checkFile: false };
const view = downloadView(() => plainFile('héllo', { path: '/srv/é a.txt', name: 'é a.txt' }), {
  headers: { 'X-Doc': '7' },
});

const APPS = {
  app: [view],
  page: [(ctx) => (ctx.body = '<p>Sign in</p>')],
  missing: [downloadView(() => undefined)],
  nginx: [
    xAccelRedirect({ ...MEDIA, mediaUrl: '/p', expires: 60, buffering: false, limitRate: false }),
    view,
  ],
  apache: [xSendfile({ ...MEDIA, server: 'apache' }), view],
  lighttpd: [xSendfile({ ...MEDIA, server: 'lighttpd' }), view],
};

const COMMON = {
  filename: 'é a.txt',
  attachment: true,
  contentType: 'text/plain',
  headers: { 'x-doc': '7', 'X-None': null },
};

const RIGHT = [
  [assertDownload, 'app', { ...COMMON, status: 200, content: 'héllo' }],
  [assertDownload, 'app', { contentType: 'text/plain; charset=utf-8', content: Buffer.from('héllo') }],
  [
    assertXAccelRedirect,
    'nginx',
    { ...COMMON, redirectUrl: '/p/é a.txt', expires: 60, buffering: false, limitRate: false },
  ],
  [assertXAccelRedirect, 'nginx', { redirectUrl: '/p/%C3%A9%20a.txt' }],
  [assertXSendfile, 'apache', { ...COMMON, path: '/srv/é a.txt' }],
  [assertXSendfile, 'lighttpd', { path: '/srv/é a.txt' }],
];

const WRONG_HEADERS = [
  [{ filename: 'b.txt' }, "filename to be 'b.txt', but it is 'é a.txt'"],
  [{ filename: false }, "filename to be false, but it is 'é a.txt'"],
  [{ attachment: false }, 'attachment to be false, but it is true'],
  [{ contentType: 'text/csv' }, "Content-Type to be 'text/csv', but it is 'text/plain'"],
  [{ contentType: 'text/plain; charset=ascii' }, "but it is 'text/plain; charset=utf-8'"],
  [{ headers: { 'X-Doc': null } }, "X-Doc to be absent, but it is '7'"],
  [{ headers: { 'X-None': '1' } }, "X-None to be '1', but it is absent"],
];

const WRONG = [
  ...WRONG_HEADERS.flatMap((wrong) => [
    [assertDownload, 'app', ...wrong],
    [assertXAccelRedirect, 'nginx', ...wrong],
    [assertXSendfile, 'apache', ...wrong],
  ]),
  [assertDownload, 'app', { status: 206 }, 'the status to be 206, but it is 200'],
  [
    assertDownload,
    'app',
    { content: 'héllO!' },
    "from byte 5 to be 'O!' (of 7 bytes), but got 'o' (of 6 bytes)",
  ],
  [assertDownload, 'app', { content: 'hél' }, "from byte 4 to be '' (of 4 bytes), but got 'lo' (of 6 bytes)"],
  [assertDownload, 'missing', undefined, 'the status to be 200, but it is 404'],
  [assertDownload, 'page', undefined, 'got text/html; charset=utf-8 with no Content-Disposition'],
  [assertDownload, 'nginx', undefined, 'it was offloaded with X-Accel-Redirect: /p/'],
  [assertXAccelRedirect, 'app', undefined, 'there is no X-Accel-Redirect'],
  [assertXAccelRedirect, 'nginx', { redirectUrl: '/q' }, "to be '/q', but it is '/p/%C3%A9%20a.txt'"],
  [assertXAccelRedirect, 'nginx', { expires: false }, "X-Accel-Expires to be '0', but it is '60'"],
  [assertXAccelRedirect, 'nginx', { buffering: true }, "X-Accel-Buffering to be 'yes', but it is 'no'"],
  [assertXAccelRedirect, 'nginx', { limitRate: 5 }, "X-Accel-Limit-Rate to be '5', but it is '0'"],
  [assertXSendfile, 'nginx', undefined, 'there is no X-Sendfile'],
  [assertXSendfile, 'lighttpd', { path: '/b' }, "to be '/b', but it is '/srv/é a.txt'"],
];

for (const [client, get] of Object.entries({
  fetch: (app) => fetch(app.url),
  supertest: (app) => supertest(app.server).get('/'),
})) {
  for (const [assert, app, expected] of RIGHT) {
    test(`${client}: ${assert.name} passes ${app} with ${Object.keys(expected)}`, async (t) => {
      await t.notThrowsAsync(async () => assert(await get(await serve(t, ...APPS[app])), expected));
    });
  }
  for (const [assert, app, expected, message] of WRONG) {
    test(`${client}: ${assert.name} fails ${app}: ${message}`, async (t) => {
      const response = await get(await serve(t, ...APPS[app]));
      await t.throwsAsync(async () => assert(response, expected), {
        instanceOf: AssertionError,
        message: (text) => text.includes(message),
      });
    });
  }
}

test('a mistyped field is an error, not a pass', async (t) => {
  const response = await fetch((await serve(t, view)).url);
  await t.throwsAsync(assertDownload(response, { fileName: 'a' }), { message: /unknown option "fileName"/ });
  await assertDownload(response, { content: 'héllo' });
  t.is(await response.text(), 'héllo', 'the body is still there');
});

test('bytes that supertest did not keep are an error that says how to keep them', async (t) => {
  const content = Buffer.from([0xff, 0xfe]);
  const app = await serve(
    t,
    downloadView(() => plainFile(content, { name: 'a.zip' })),
  );
  await t.throwsAsync(assertDownload(await supertest(app.server).get('/'), { content }), {
    message: /responseType\('blob'\)/,
  });
  await assertDownload(await supertest(app.server).get('/').responseType('blob'), {
    content,
    filename: 'a.zip',
  });
});
