import Router from '@koa/router';
import test from 'ava';
import { MemoryStorage, objectView } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

async function start(t, record, settings = {}, route = '/:id') {
  const storage = new MemoryStorage();
  for (const key of ['a', 'b', 'c']) await storage.save(key, `content ${key}`);
  const view = objectView({
    load: async (ctx) => (ctx.params.id === '1' ? record : null),
    storage,
    ...settings,
  });
  return serve(t, new Router().get(route, view).routes());
}

test('sends the file of a record, with options from it', async (t) => {
  const options = async ({ title, hash }) => ({ filename: title, etag: hash });
  const app = await start(t, { file: 'a', title: 'A.txt', hash: 'h' }, { options, attachment: false });
  t.like(await app.get('/1'), {
    text: 'content a',
    headers: { 'content-disposition': 'inline; filename="A.txt"', etag: '"h"' },
  });
  t.is((await app.get('/2')).status, 404);
});

test('the field may hold a file source', async (t) => {
  const app = await start(t, { scan: plainFile('scan') }, { fileField: 'scan', storage: undefined });
  t.is((await app.get('/1')).text, 'scan');
});

test('an empty field, or a key without a file, is 404', async (t) => {
  for (const file of [undefined, null, '', 'gone']) {
    t.is((await (await start(t, { file })).get('/1')).status, 404);
  }
});

test('a refusal is 403 with no ETag, whether or not there is a file', async (t) => {
  const authorize = async (ctx, record) => ctx.get('user') === record.owner || undefined;
  const settings = { authorize, options: () => ({ etag: 'h' }) };
  const app = await start(t, { file: 'a', owner: 'ann' }, settings);
  t.is((await app.get('/1', { user: 'ann' })).status, 200);
  t.like(await app.get('/1', { user: 'bob', 'if-none-match': '"h"' }), {
    status: 403,
    headers: { etag: undefined },
  });
  t.is((await (await start(t, { file: null, owner: 'ann' }, settings)).get('/1')).status, 403);
});

test('a list serves those fields only', async (t) => {
  const settings = { fileField: ['front', 'back'], options: (_record, field) => ({ filename: field }) };
  const app = await start(t, { front: 'a', back: 'b', note: 'c' }, settings, '/:id/:field');
  t.is((await app.get('/1/front')).text, 'content a');
  t.like(await app.get('/1/back'), {
    text: 'content b',
    headers: { 'content-disposition': 'attachment; filename="back"' },
  });
  for (const field of ['note', '__proto__', 'constructor']) t.is((await app.get(`/1/${field}`)).status, 404);
});

test('a set-up that cannot work is an error that says why', async (t) => {
  for (const [record, settings, message] of [
    [{ file: 'a' }, { storage: undefined }, /holds a key, so "storage" is required/],
    [{ file: 7 }, {}, /must hold a storage key or a file source, not number/],
    [{ file: 'a' }, { fileField: ['file'] }, /the route has no parameter "field"/],
  ]) {
    const app = await start(t, record, settings);
    t.is((await app.get('/1')).status, 500);
    t.regex(app.errors[0].message, message);
  }
});
