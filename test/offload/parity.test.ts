// The same routes five ways: the app alone, and behind each server on the generated config.
import { rename, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import cors from '@koa/cors';
import ava from 'ava';
import { DownloadResponse, downloadView, LocalFile, VirtualFile } from '../../lib/index.js';
import { afterwards, pathOf, serve, urlPath } from '../helpers/app.js';
import { partsOf, savedName, until } from '../helpers/client.js';
import { AWKWARD_FILES, folder, MODIFIED, nameOnSaving, noise } from '../helpers/files.js';
import { front, FRONTS, isSentByNode } from '../helpers/front.js';
import { testWith } from '../helpers/programs.js';

const BIG = noise(300_000);
const FILES = { ...AWKWARD_FILES, 'big.bin': BIG, 'a/b.svg': '<svg/>', empty: '', zipped: gzipSync('hello') };

const OPTIONS = {
  inline: { attachment: false },
  own: { filename: 'résumé.pdf', cacheControl: 'private, max-age=5', headers: { 'Set-Cookie': 'a=1' } },
  tagged: { etag: 'hash' },
  encoded: { encoding: 'gzip', contentType: 'text/plain' },
};

function* broken() {
  yield noise(100_000);
  throw new Error('broken');
}

// The names that a server would misread, and that the app therefore sends.
const KEPT = { app: /^/, apache: /[%\n\t]| $/, lighttpd: /[\n\t]/ };

for (const way of ['app', ...Object.keys(FRONTS)]) {
  const test = way === 'app' ? ava : testWith(...FRONTS[way].packages);

  async function start(t) {
    const root = await folder(t, FILES);
    // Apache does not trust the date of a file that is less than a minute old.
    await utimes(join(root, 'big.bin'), MODIFIED, MODIFIED);
    const view = downloadView((ctx) => {
      if (ctx.path === '/broken') {
        return new VirtualFile(broken, { name: 'a', size: ctx.querystring ? 200_000 : undefined });
      }
      const file = new LocalFile(pathOf(ctx), { root });
      return new DownloadResponse(file, OPTIONS[ctx.querystring]);
    });
    const deny = afterwards((ctx) => ctx.querystring === 'denied' && (ctx.status = 403));
    const app = await serve(
      t,
      cors(),
      deny,
      ...(way === 'app' ? [] : [FRONTS[way].offload({ mediaRoot: root })]),
      view,
    );
    return { app, root, site: way === 'app' ? app : await front(t, way, app, { mediaRoot: root }) };
  }

  test(`${way}: every name gives its own bytes, under its name`, async (t) => {
    const { app, site } = await start(t);
    const firstOutcomes = new Map();
    app.app.on('download', (outcome, ctx) => {
      if (ctx.querystring === 'first') firstOutcomes.set(pathOf(ctx), outcome);
    });
    for (const [name, content] of Object.entries(AWKWARD_FILES)) {
      const type = (await site.head(urlPath(name))).headers['content-type'];
      const { text, headers } = await site.get(`${urlPath(name)}?first`);
      await until(() => firstOutcomes.has(name));
      t.deepEqual([text, savedName(headers['content-disposition'])], [content, nameOnSaving(name)]);
      t.like(headers, {
        'content-type': type,
        'cache-control': 'private, no-cache',
        'x-content-type-options': 'nosniff',
      });
      t.is(isSentByNode(firstOutcomes.get(name)), KEPT[way]?.test(name) ?? false, `who sent ${name}`);
      t.is(type, (await app.head(urlPath(name))).headers['content-type']);
      const inline = (await site.get(`${urlPath(name)}?inline`)).headers;
      t.is(inline['content-security-policy'], name.endsWith('.html') ? 'sandbox' : undefined);
      t.is((await site.get(urlPath(`no ${name}`))).status, 404);
      t.is((await site.post(urlPath(name))).text, content);
      t.like(await site.get(urlPath(name), { range: 'bytes=2-', 'if-range': headers.etag }), {
        status: 206,
        text: content.slice(2),
      });
      t.is((await site.get(urlPath(name), { 'if-none-match': headers.etag })).status, 304);
    }
  });

  test(`${way}: headers arrive, and no offloading header`, async (t) => {
    const { site } = await start(t);
    for (const query of ['inline', 'tagged']) {
      const { headers, rawHeaders } = await site.get(`/a/b.svg?${query}`, { origin: 'http://localhost' });
      t.like(headers, {
        'content-type': 'image/svg+xml',
        'content-length': '6',
        'accept-ranges': 'bytes',
        'content-security-policy': query === 'inline' ? 'sandbox' : undefined,
        'x-content-type-options': 'nosniff',
        'access-control-allow-origin': '*',
      });
      t.notRegex(rawHeaders.join(), /x-accel|x-sendfile|protected/i);
    }
    const { headers } = await site.get('/big.bin?own');
    t.like(headers, {
      'content-type': 'application/pdf',
      'cache-control': 'private, max-age=5',
      'set-cookie': ['a=1'],
    });
    t.is(savedName(headers['content-disposition']), 'résumé.pdf');
    t.like(await site.get('/zipped?encoded'), {
      body: FILES.zipped,
      headers: { 'content-encoding': 'gzip' },
    });
    t.like(await site.get('/empty'), { status: 200, headers: { 'content-length': '0' } });
  });

  for (const path of ['/big.bin', '/big.bin?tagged']) {
    test(`${way}: ranges, resume, 304 and HEAD of ${path}`, async (t) => {
      const { site } = await start(t);
      const { headers, body } = await site.get(path);
      const { etag, 'last-modified': date } = headers;
      t.true(body.equals(BIG));
      if (path.endsWith('tagged')) t.is(etag, '"hash"');
      t.like(await site.head(path), { status: 200, text: '', headers: { 'content-length': '300000', etag } });

      for (const guard of [
        {},
        { 'if-range': etag },
        { 'if-range': date },
        { 'if-match': etag, 'if-unmodified-since': date },
      ]) {
        const rest = await site.get(path, { range: 'bytes=1000-', ...guard });
        t.like(
          rest,
          {
            status: 206,
            headers: { 'content-range': 'bytes 1000-299999/300000', 'x-content-type-options': 'nosniff' },
          },
          JSON.stringify(guard),
        );
        t.true(rest.body.equals(BIG.subarray(1000)));
      }
      const parts = partsOf(await site.get(path, { range: 'bytes=0-1,-2' }));
      t.deepEqual(
        parts.map((part) => part.body),
        [BIG.subarray(0, 2), BIG.subarray(-2)],
      );
      for (const [conditions, status] of [
        [{ range: 'bytes=1000-', 'if-range': '"old"' }, 200],
        [{ range: 'bytes=9999999-' }, 416],
        [{ 'if-none-match': etag }, 304],
        [{ 'if-none-match': '"old"' }, 200],
        [{ 'if-modified-since': date }, 304],
        [{ 'if-match': '"old"' }, 412],
      ]) {
        t.is((await site.get(path, conditions)).status, status, JSON.stringify(conditions));
      }
    });
  }

  test(`${way}: a replaced file is sent as it is now`, async (t) => {
    const { site, root } = await start(t);
    const { etag } = (await site.get('/big.bin')).headers;
    await writeFile(join(root, 'next'), 'the new one');
    await rename(join(root, 'next'), join(root, 'big.bin'));
    t.like(await site.get('/big.bin', { range: 'bytes=4-', 'if-range': etag }), {
      status: 200,
      text: 'the new one',
    });
  });

  test(`${way}: what is missing, denied, internal or broken gives no file`, async (t) => {
    const { site } = await start(t);
    t.like(await site.get('/none'), {
      status: 404,
      text: 'Not Found',
      headers: { 'content-disposition': undefined },
    });
    t.like(await site.get('/big.bin?denied'), {
      status: 403,
      text: 'Forbidden',
      headers: { 'x-sendfile': undefined },
    });
    t.is((await site.get('/protected/big.bin')).status, 404);
    // Caddy 2.6 ends a broken stream of unknown length as if it were whole.
    for (const path of way === 'caddy' ? ['/broken?sized'] : ['/broken?sized', '/broken']) {
      const cut = await site.get(path).catch(() => ({ complete: false }));
      t.true(!cut.complete || cut.status >= 500);
    }
  });
}
