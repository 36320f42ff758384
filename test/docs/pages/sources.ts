import { Readable } from 'node:stream';
import { checkFile } from 'koa-downloadview/testing';
import { listen } from '../../helpers/app.js';
import { example, REPORT, statusOf } from '../../helpers/manual.js';

example('sources', 'LocalFile', async (t, run) => {
  const { get } = await run();
  t.is((await get('/manuals/en/a%20b.txt')).text, 'manual');
  t.is(await statusOf(get('/manuals/..%2F..%2Fetc%2Fpasswd')), 404);
});

example('sources', 'VirtualFile', async (t, run) => {
  const { get, invoice } = await run();
  t.deepEqual(JSON.parse((await get('/invoices.ndjson')).text), invoice);
});

example('sources', 'HttpFile', async (t, run) => {
  process.env.ARCHIVE_TOKEN = 'token';
  const origin = await listen(t, (req, res) => res.end(`${req.url} ${req.headers.authorization}`));
  const { get } = await run({ replace: { 'https://archive.example.com': origin.url } });
  t.is((await get('/archive/a%3Fb')).text, '/a%3Fb Bearer token');
});

example('sources', 'blobFile', async (t, run) => {
  const blobs = {
    describe: async () => ({ size: REPORT.length, hash: 'abc' }),
    read: (_id, start = 0, end = Infinity) => Readable.from([REPORT.slice(start, end + 1)]),
  };
  const { blobFile } = await run({ globals: { blobs } });
  await t.notThrowsAsync(checkFile(() => blobFile('a'), REPORT));
});
