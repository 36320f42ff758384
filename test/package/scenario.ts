// A small app that uses every entry point. Each compiler, bundler, test runner and runtime must get through it.
import { S3Client } from '@aws-sdk/client-s3';
import Router from '@koa/router';
import Koa from 'koa';
import {
  downloadView,
  FileNotFoundError,
  saveUpload,
  storageView,
  VirtualFile,
  withXAccelRedirect,
  ZipFile,
} from 'koa-downloadview';
import { config, doctor } from 'koa-downloadview/deploy';
import { S3Storage } from 'koa-downloadview/s3';
import {
  assertDownload,
  assertXAccelRedirect,
  checkStorage,
  temporaryStorage,
} from 'koa-downloadview/testing';
import assert from 'node:assert/strict';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';

export async function scenario(): Promise<string> {
  const storage = temporaryStorage();
  const media = { mediaRoot: storage.root, mediaUrl: '/protected' };
  // Presigning makes no request.
  const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
  const client = new S3Client({ region: 'us-east-1', endpoint: 'http://127.0.0.1:9', credentials });
  const bucket = new S3Storage({ client, bucket: 'acme' });
  const views = {
    rows: () => new VirtualFile(() => ['a\n', 'b\n'], { name: 'rows.csv' }),
    zip: () => new ZipFile([storage.file('a.txt')]),
    s3: () => bucket.file('a.txt', { size: 5 }),
  };

  const router = new Router()
    .get('/files/*path', storageView(storage))
    .get('/offloaded/*path', withXAccelRedirect(storageView(storage), media))
    .put('/files/:name', async (ctx) => {
      ctx.body = await saveUpload(storage, ctx.params.name, ctx.req, { maxBytes: 5_000_000 });
    });
  for (const [name, view] of Object.entries(views)) router.get(`/${name}`, downloadView(view));
  const server = new Koa().use(router.routes()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const base = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const ask = (path: string, init?: RequestInit): Promise<Response> => fetch(base + path, init);

  try {
    for (const [filename, content] of [
      ['a.txt', 'hello'],
      ['large.txt', '0123456789'.repeat(300_000)],
    ]) {
      assert.equal((await ask(`/files/${filename}`, { method: 'PUT', body: content })).status, 200);
      await assertDownload(await ask(`/files/${filename}`), { filename, content });
    }
    const range = { headers: { range: 'bytes=1-2' } };
    await assertDownload(await ask('/files/a.txt', range), { status: 206, content: 'el' });
    await assertDownload(await ask('/rows'), { contentType: 'text/csv', content: 'a\nb\n' });
    assert.match(await (await ask('/zip')).text(), /^PK.*a\.txt.*hello/s);
    assert.equal((await ask('/files/missing.txt')).status, 404);
    assertXAccelRedirect(await ask('/offloaded/a.txt'), { redirectUrl: '/protected/a.txt' });
    assert.match((await ask('/s3', { redirect: 'manual' })).headers.get('location') ?? '', /X-Amz-Signature/);

    assert.equal((await doctor(`${base}/files/a.txt`)).ok, true);
    assert.match(config('nginx', { ...media, upstream: '127.0.0.1:3000' }), /internal;/);
    await checkStorage(storage);
    // The entry points share their classes.
    await assert.rejects(bucket.file('..').stat(), FileNotFoundError);

    // Many files at once each reach their own client.
    const keys = await Promise.all(Array.from({ length: 16 }, (_, at) => storage.save(`${at}`, `${at}`)));
    for (let round = 0; round < 4; round++) {
      await Promise.all(
        keys.map(async (key) => assertDownload(await ask(`/files/${key}`), { content: key })),
      );
    }
    return 'passed';
  } finally {
    server.close().closeAllConnections();
    storage.cleanup();
  }
}
