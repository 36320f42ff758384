import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { request } from '../helpers/client.js';
import { startDemo } from '../helpers/demo.js';

test.serial('only its owner deletes a file, and its share link never opens another', async (t) => {
  const demo = await startDemo(t, 'server');
  const [a, b] = [await demo.signIn('demo-a'), await demo.signIn('demo-b')];
  const { id, url, shareUrl } = JSON.parse((await a.upload('a.txt', 'first')).text);
  const api = `${demo.url}/api/documents/${id}`;

  t.like(await b.remove(id), { status: 403, text: '{"error":"This file belongs to another account"}' });
  t.like(await request(api, { method: 'DELETE' }), { status: 401, text: '{"error":"Sign in first"}' });
  // Another site can send a GET, a POST or a preflight.
  const headers = {
    cookie: a.cookie,
    origin: 'http://127.0.0.1:1',
    'access-control-request-method': 'DELETE',
  };
  for (const method of ['GET', 'POST', 'OPTIONS']) {
    const response = await request(api, { method, headers });
    t.deepEqual([response.status, response.headers['access-control-allow-origin']], [404, undefined]);
  }
  t.is((await demo.get(shareUrl)).text, 'first');

  t.is((await a.remove(id)).status, 204);
  t.is((await readdir(join(demo.data, 'files'))).length, 6);
  t.is((await a.list()).length, 3);
  await b.upload('a.txt', 'second');
  for (const gone of [demo.get(shareUrl), a.get(url), a.remove(id), a.remove('x')]) {
    t.is((await gone).status, 404);
  }
});

test.serial('a vault that was emptied stays empty after a restart, and reuses no id', async (t) => {
  const first = await startDemo(t, 'server');
  for (const name of ['demo-a', 'demo-b']) {
    const account = await first.signIn(name);
    for (const { id } of await account.list()) await account.remove(id);
  }
  await first.stop();
  const a = await (await startDemo(t, 'server', first.data)).signIn('demo-a');
  t.deepEqual(await a.list(), []);
  t.is(JSON.parse((await a.upload('a.txt', 'a')).text).id, 7);
});
