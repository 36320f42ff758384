// The SDK notices a wrong clock from the store's answers, and corrects its own requests. URLs need the same correction.
import ava from 'ava';
import { downloadView } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { serve } from '../helpers/app.js';
import { request } from '../helpers/client.js';
import { s3Client, testWithStore, useStore } from '../helpers/s3.js';

const MINUTE = 60_000;
const RealDate = Date;
const newBucket = useStore(ava, 'minio');

/** Sets this process's clock wrong until the test ends. */
function shiftClock(t, minutes) {
  const now = () => RealDate.now() + minutes * MINUTE;
  globalThis.Date = new Proxy(RealDate, {
    construct: (_, args) => new RealDate(...(args.length > 0 ? args : [now()])),
    get: (_, name) => (name === 'now' ? now : RealDate[name]),
  });
  t.teardown(() => (globalThis.Date = RealDate));
}

async function redirectTo(t, file, options) {
  const view = downloadView(() => file, options);
  const answer = await (await serve(t, view)).get();
  t.is(answer.status, 302);
  return answer.headers;
}

for (const [wrong, minutes] of [
  ['ahead', 20],
  ['behind', -20],
]) {
  testWithStore('minio')(`a redirect works with a clock that is 20 minutes ${wrong}`, async (t) => {
    const { storage, endpoint, newInstance } = await newBucket(t);
    await storage.save('a', 'hello');
    shiftClock(t, minutes);
    for (const options of [{}, { publicEndpoint: endpoint }]) {
      const { location } = await redirectTo(t, newInstance({ options }).storage.file('a'));
      t.like(await request(location), { status: 200, text: 'hello' });
    }
  });

  ava.serial(
    `with a clock that is ${wrong}, a redirect is cached as long as its credentials live`,
    async (t) => {
      const expiration = new Date(Date.now() + 30 * MINUTE);
      const credentials = { accessKeyId: 'a', secretAccessKey: 'b', sessionToken: 'c', expiration };
      shiftClock(t, minutes);
      const { client } = s3Client('http://127.0.0.1:1', {
        credentials,
        systemClockOffset: -minutes * MINUTE,
      });
      const file = new S3Storage({ client, bucket: 'b' }).file('a', { size: 5 });
      const headers = await redirectTo(t, file, { redirectMaxAge: 3500, urlExpiresIn: 3600 });
      const maxAge = Number(/max-age=(\d+)/.exec(headers['cache-control'])?.[1]);
      t.true(maxAge > 25 * 60 && maxAge < 30 * 60, headers['cache-control']);
    },
  );
}

ava.serial("a second's difference from the store's clock does not shorten a URL's life", async (t) => {
  const { client } = s3Client('http://127.0.0.1:1', { systemClockOffset: -1500 });
  const before = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const url = await new S3Storage({ client, bucket: 'b' }).file('a').url();
  t.true(new URL(url).searchParams.get('X-Amz-Date') >= before);
});
