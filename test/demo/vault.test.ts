import { readdir, readFile } from 'node:fs/promises';
import http from 'node:http';
import { join } from 'node:path';
import ava from 'ava';
import sqlite from 'node-sqlite3-wasm';
import { savedName, until } from '../helpers/client.js';
import { startDemo } from '../helpers/demo.js';
import { folder, hashOf, noise } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';
import { unzipped } from '../helpers/zip.js';

for (const [script, test, sent] of [
  ['server', ava.serial, /<td>app<\/td>\s*<td>completed/],
  ['nginx', testWith('nginx'), /<td>nginx<\/td>\s*<td>offloaded/],
]) {
  test(`${script}: an upload comes back to its owner, to a share link, and to nobody else`, async (t) => {
    const demo = await startDemo(t, script);
    const [a, b] = [await demo.signIn('demo-a'), await demo.signIn('demo-b')];
    const content = noise(2_000_000);
    const created = await a.upload('報告.pdf', content);
    const { url, shareUrl, size } = JSON.parse(created.text);
    t.deepEqual([created.status, url, size], [201, '/documents/7/download', content.length]);

    const { body, headers } = await a.get(url);
    t.true(body.equals(content));
    t.is(savedName(headers['content-disposition']), '報告.pdf');
    await until(async () => sent.test((await a.get('/')).text));
    t.regex((await a.get('/documents/7/view')).headers['content-disposition'], /^inline/);
    t.true((await demo.get(shareUrl)).body.equals(content));

    const refused = [
      b.get(url),
      b.get('/documents/7/view'),
      demo.get(shareUrl.replace('/7', '/1')),
      demo.get(url),
      demo.get(url, { cookie: 'account=demo-a' }),
      a.get('/documents/x/download'),
    ];
    t.deepEqual(
      (await Promise.all(refused)).map(({ status }) => status),
      [403, 403, 403, 401, 401, 404],
    );
    t.regex((await a.get('/')).text, /報告/);
    t.is((await b.get('/')).status, 200);
    t.notRegex((await b.get('/')).text, /報告/);
    t.deepEqual([(await a.list()).length, (await b.list()).length], [4, 3]);
  });

  test(`${script}: a refused or broken upload leaves nothing behind`, async (t) => {
    const demo = await startDemo(t, script);
    const a = await demo.signIn('demo-a');
    const files = () => readdir(join(demo.data, 'files'));
    const tooLarge = Buffer.alloc(100_000_001);
    for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
      t.like(await a.upload('a', tooLarge, headers), {
        status: 413,
        text: '{"error":"The file is larger than 100 MB"}',
      });
    }
    t.is((await a.upload('', 'x')).status, 400);
    t.is((await a.upload('a', 'x', { 'content-type': 'multipart/form-data; boundary=x' })).status, 415);

    const broken = http.request(`${demo.url}/api/documents?name=a`, {
      method: 'POST',
      headers: { cookie: a.cookie },
    });
    broken.on('error', () => {}).write(noise(100_000));
    await until(async () => (await files()).length === 7);
    broken.destroy();
    await until(async () => (await files()).length === 6);
    t.is((await a.list()).length, 3);
    t.is((await a.upload('a', tooLarge.subarray(1))).status, 201);
  });
}

ava.serial('names are text in the page and in the CSV', async (t) => {
  const a = await (await startDemo(t, 'server')).signIn('demo-a');
  for (const name of [
    '<img src=x onerror=alert(1)>.png',
    '=1+1',
    'a,"b"\r\nc',
    "'); DROP TABLE documents; --",
  ]) {
    await a.upload(name, 'x');
  }
  await a.get('/documents/7/download');
  await until(async () => (await a.get('/')).text.includes('<table'));
  t.regex((await a.get('/')).text, /img src=x onerror/);
  t.notRegex((await a.get('/')).text, /<img src=x/);
  const { text } = await a.get('/documents.csv');
  for (const row of [`"'=1+1",8,1,`, '"a,""b""\r\nc",9,1,', `"'); DROP TABLE documents; --",10,1,`]) {
    t.true(text.includes(row), row);
  }
});

testWith('unzip', 'python3')('everything comes as one ZIP', async (t) => {
  const a = await (await startDemo(t, 'server')).signIn('demo-a');
  await a.upload('../Welcome.pdf', 'mine');
  const entries = await unzipped(t, (await a.get('/documents.zip')).body);
  t.deepEqual(
    entries.map(([name]) => name),
    ['Welcome.pdf', 'Welcome (2).pdf', 'Sunrise.svg', 'Scale.wav'],
  );
  t.is(entries[0][1], hashOf('mine'));
});

ava.serial('files, records, sessions and share links survive a restart', async (t) => {
  const first = await startDemo(t, 'server');
  const a = await first.signIn('demo-a');
  const { url, shareUrl } = JSON.parse((await a.upload('kept.txt', 'kept')).text);
  await first.stop();
  const second = await startDemo(t, 'server', first.data);
  t.is((await second.get(url, { cookie: a.cookie })).text, 'kept');
  t.is((await second.get(shareUrl)).text, 'kept');
  t.is((await (await second.signIn('demo-a')).list()).length, 4);
});

ava.serial('a database of format 1 opens', async (t) => {
  const data = await folder(t, { 'files/key': 'kept' });
  const db = new sqlite.Database(join(data, 'vault.sqlite'));
  db.exec(await readFile('test/demo/format-1.sql', 'utf8'));
  db.close();
  const a = await (await startDemo(t, 'server', data)).signIn('demo-a');
  t.like(await a.list(), [{ id: 7, name: 'old.txt', size: 4 }]);
  t.is((await a.get('/documents/7/download')).text, 'kept');

  // The new file's checksum is in its header (method 0). The old one's follows its data (method 8).
  await a.upload('new.txt', 'new');
  const { body } = await a.get('/documents.zip');
  t.deepEqual([body.readUInt16LE(8), body.readUInt16LE(body.indexOf('PK\x03\x04', 1) + 8)], [0, 8]);
  t.deepEqual((await a.get('/documents.zip', { range: 'bytes=50-' })).body, body.subarray(50));
});
