import test from 'ava';
import { downloadView, withXSendfile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

async function send(t, name, options) {
  const view = downloadView(() => plainFile('mine', { path: `/srv/media/${name}` }), { etag: 'hash' });
  return serve(t, withXSendfile(view, { mediaRoot: '/srv/media', checkFile: false, ...options }));
}

for (const [name, apache, lighttpd] of [
  ['a b+é.txt', '/srv/media/a b+é.txt', '/srv/media/a%20b%2B%C3%A9.txt'],
  ['報告', '/srv/media/報告', '/srv/media/%E5%A0%B1%E5%91%8A'],
  ['90%.txt', undefined, '/srv/media/90%25.txt'],
  ['space ', undefined, '/srv/media/space%20'],
  ['new\nline', undefined, undefined],
]) {
  test(`the value for ${JSON.stringify(name)} is one that every build reads alike`, async (t) => {
    for (const [server, expected] of Object.entries({ apache, lighttpd })) {
      const { headers, text } = await (await send(t, name, { server })).get();
      const value = headers['x-sendfile'] && Buffer.from(headers['x-sendfile'], 'latin1').toString();
      t.deepEqual([value, text], [expected, expected ? '' : 'mine']);
    }
  });
}

test('serverRoot is the folder as the server sees it, and the app answers preconditions', async (t) => {
  const app = await send(t, 'a/b', { server: 'apache', serverRoot: '/mnt/files/' });
  t.like((await app.get()).headers, {
    'x-sendfile': '/mnt/files/a/b',
    etag: '"hash"',
    'content-length': '0',
  });
  t.like(await app.get('/', { 'if-match': '"old"' }), { status: 412, headers: { 'x-sendfile': undefined } });
});
