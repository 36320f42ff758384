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
