// A key that always exists is never "not found", however often it is overwritten.
import test from 'ava';
import {
  downloads,
  downloadView,
  FileSystemStorage,
  MemoryStorage,
  xAccelRedirect,
} from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';
import { useSwift } from '../helpers/s3.js';

const newBucket = useSwift(test);

const STORAGES = [
  ['disk', test, async (t) => new FileSystemStorage({ root: await folder(t) })],
  ['memory', test, () => new MemoryStorage()],
  ['S3', testWith('python3-swift'), async (t) => (await newBucket(t)).storage],
];

/** An error handler that ignores `error.headers`, as most do. */
const ownErrorPage = (ctx, next) => next().catch((error) => (ctx.status = error.status));

for (const [kind, testIt, make] of STORAGES) {
  async function busyKey(t) {
    const storage = await make(t);
    let version = 0;
    const overwrite = () => storage.save('a', Buffer.alloc(1000, ++version), { overwrite: true });
    await overwrite();
    const interceptor = xAccelRedirect({ mediaRoot: storage.root ?? (await folder(t)), mediaUrl: '/files' });
    return { storage, overwrite, interceptor };
  }

  testIt(`${kind}: a key that is overwritten before every read is 503 with Retry-After`, async (t) => {
    const { storage, overwrite, interceptor } = await busyKey(t);
    const file = storage.file('a');
    const overtaken = {
      name: 'a',
      stat: (options) => file.stat(options),
      open: (options) => overwrite().then(() => file.open(options)),
    };
    const view = downloadView(() => overtaken);
    for (const above of [[], [interceptor], [ownErrorPage], [ownErrorPage, downloads()]]) {
      const app = await serve(t, ...above, view);
      t.like(await app.get(), { status: 503, headers: { 'retry-after': '1', 'cache-control': 'no-store' } });
    }
  });

  testIt(`${kind}: a key that is overwritten without pause is 200 or 503`, async (t) => {
    const { storage, overwrite, interceptor } = await busyKey(t);
    const view = downloadView(() => storage.file('a'), { serveMethod: 'serve' });
    for (const app of [await serve(t, view), await serve(t, interceptor, view)]) {
      let isDone = false;
      async function write() {
        while (!isDone) await overwrite().then(() => new Promise(setImmediate));
      }
      const writing = write();
      const responses = await Promise.all(Array.from({ length: 30 }, () => app.get())).finally(() => {
        isDone = true;
      });
      await writing;
      for (const { status, headers } of responses) {
        t.is(status, headers['retry-after'] ? 503 : 200);
      }
    }
  });
}
