import { mock } from 'node:test';
import { S3Storage } from 'koa-downloadview/s3';
import { request } from '../../helpers/client.js';
import { ANN, example, REPORT } from '../../helpers/manual.js';
import { mockS3 } from '../../helpers/s3-mock.js';

example('s3', 'S3Storage', async (t, run) => {
  const store = await mockS3(t);
  const { get, bucket } = await run({
    replace: { "new S3Client({ region: 'eu-west-1' })": 'mockClient' },
    globals: { mockClient: store.client },
  });
  await bucket.save('report.pdf', REPORT);
  store.ops();
  t.is((await request((await get('/invoices/7', ANN)).headers.location)).text, REPORT);
  t.deepEqual(store.ops(), ['Get']);
});

example('s3', 'publicEndpoint', async (t, run) => {
  const { client } = await mockS3(t);
  const { bucket } = await run({
    replace: {
      "new S3Client({ endpoint: 'http://minio:9000', region: 'us-east-1', forcePathStyle: true })":
        'mockClient',
    },
    globals: { mockClient: client },
  });
  mock.timers.enable({ apis: ['Date'], now: Date.now() });
  t.teardown(() => mock.timers.reset());
  // What the store gets, once the proxy has removed its path, is the very URL that was signed.
  const options = { contentDisposition: 'attachment' };
  const direct = new S3Storage({ client, bucket: 'acme', publicEndpoint: 'https://example.com' });
  const url = await bucket.file('a b.txt', { versionId: '7' }).url(options);
  t.true(url.startsWith('https://example.com/store/acme/a%20b.txt?'));
  t.is(url.replace('/store', ''), await direct.file('a b.txt', { versionId: '7' }).url(options));
});
