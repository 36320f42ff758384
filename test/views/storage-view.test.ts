import Router from '@koa/router';
import test from 'ava';
import { FileSystemStorage, storageView } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';

async function start(t) {
  const files = { 'root/a/100%.txt': 'inside', 'root/.env': '', 'root/a/.git/config': '', secret: '' };
  const storage = new FileSystemStorage({ root: `${await folder(t, files)}/root` });
  const router = new Router()
    .get('/files{/*path}', storageView(storage))
    .get('/named/*key', storageView(storage, { param: 'key', attachment: false }))
    .get('/wrong/:key', storageView(storage));
  return serve(t, router.routes());
}

test('takes the key from a route parameter', async (t) => {
  const app = await start(t);
  t.is((await app.get('/files/a/100%25.txt')).text, 'inside');
  t.is((await app.get('/named/a/100%25.txt')).headers['content-disposition'], 'inline; filename="100%.txt"');
});

test('dot files, folders and path traversal are 404', async (t) => {
  const app = await start(t);
  for (const path of [
    '',
    '/.env',
    '/%2eenv',
    '/a/.git/config',
    '/a',
    '/../secret',
    '/..%2Fsecret',
    '/a%00',
  ]) {
    t.is((await app.get(`/files${path}`)).status, 404, path);
  }
});

test('a route without the parameter is an error that says so', async (t) => {
  const app = await start(t);
  t.is((await app.get('/wrong/a')).status, 500);
  t.regex(app.errors[0].message, /storageView: the route has no parameter "path"/);
});
