import { FileSystemStorage } from 'koa-downloadview';
import { S3Storage } from 'koa-downloadview/s3';
import { nginxWith } from '../../helpers/front.js';
import { ANN, example, statusOf } from '../../helpers/manual.js';
import { mockS3 } from '../../helpers/s3-mock.js';

example('links', 'redirectMaxAge', async (t, run) => {
  const { client, objects } = await mockS3(t);
  objects.set('a.png', Buffer.from('image'));
  const { get } = await run({ globals: { storage: new S3Storage({ client, bucket: 'b' }) } });
  t.like(await get('/avatars/a.png', ANN), {
    status: 302,
    headers: { 'cache-control': 'private, max-age=3000' },
  });
});

example('links', 'downloadUrl', async (t, run) => {
  const storage = new FileSystemStorage({ root: '/srv', baseUrl: '/media' });
  t.is((await run({ globals: { storage } })).href, '/media/report.pdf');
});

example(
  'links',
  'signedLinks',
  async (t, run) => {
    const { url, linkTo, storage } = await run();
    const nginx = await nginxWith(t, `location /app/ { proxy_pass ${url}/; }`);
    for (const key of ['report.pdf', "a b/é+&=;,'(50%)?#.txt", 'a/%2F.txt']) {
      const link = linkTo(await storage.save(key, key)).replace('https://example.com', '');
      t.like(await nginx.get(`${link}&utm_source=mail`), { status: 200, text: key });
      t.is(await statusOf(nginx.get(link.replace('/shared/', '/shared/x'))), 403);
    }
  },
  'nginx',
);
