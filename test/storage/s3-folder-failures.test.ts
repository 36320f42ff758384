// Moves, copies, listings and deletions that a store refuses or leaves unanswered.
import { text } from 'node:stream/consumers';
import ava from 'ava';
import { mockS3 } from '../helpers/s3-mock.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const overwrite = { overwrite: true };
const config = { maxAttempts: 1 };
const newBucket = useStore(ava, 'minio');

for (const options of [{}, overwrite]) {
  const title = `a move with ${JSON.stringify(options)} that fails at any request leaves the file whole`;
  testWithStore('minio')(title, async (t) => {
    const { storage, newInstance } = await newBucket(t);
    for (const fault of ['lost request', 'lost reply', 'outage']) {
      for (let step = 1, requests = 1; step <= requests; step++) {
        const folder = `${fault} ${step}`;
        await storage.save(`${folder}/from`, 'content', overwrite);
        const mover = newInstance();
        const { send } = mover.client;
        requests = 0;
        mover.client.send = async (...args) => {
          const number = ++requests;
          const fails = fault === 'outage' ? number >= step : number === step;
          if (!fails) return send(...args);
          if (fault === 'lost reply') (await send(...args)).Body?.resume();
          throw new Error(fault);
        };
        const used = await mover.storage.move(`${folder}/from`, `${folder}/to`, options).catch(() => {});
        // The loop ends with the first move that has too few requests to meet its fault.
        if (requests >= step) requests = step + 1;
        else t.is(used, `${folder}/to`);

        const contents = new Map();
        for await (const { key, file } of storage.list(folder)) {
          contents.set(key, await text(await file.open()));
        }
        t.deepEqual(new Set(contents.values()), new Set(['content']), folder);
        if (used) t.deepEqual([...contents.keys()], [used], folder);
      }
    }
  });
}

const entryOf = (key) =>
  `<Contents><Key>${encodeURIComponent(key)}</Key><Size>1</Size><LastModified>2026-01-01T00:00:00Z</LastModified></Contents>`;

/** A store that lists `keys`. `rule` may answer any other request. */
function storeWith(t, keys, rule = () => {}, more = '') {
  const listing = `<Result><EncodingType>url</EncodingType>${keys.map(entryOf).join('')}${more}</Result>`;
  return mockS3(t, {
    config,
    rule: (call) => (call.query.has('list-type') ? call.response.end(listing) : rule(call)),
  });
}

ava('deleteFolder says how many files the store has kept', async (t) => {
  const errors = [
    ['a/1', 'AccessDenied'],
    ['a/2', 'NoSuchKey'],
    ['a/3', 'InternalError'],
  ].map(([key, code]) => `<Error><Key>${key}</Key><Code>${code}</Code></Error>`);
  const { storage } = await storeWith(t, ['a/1', 'a/2', 'a/3', 'a/4'], ({ response }) =>
    response.end(`<DeleteResult>${errors.join('')}</DeleteResult>`),
  );
  await t.throwsAsync(storage.deleteFolder('a'), {
    code: 'STORAGE_FAILED',
    message: /^2 files remain.*AccessDenied/,
  });
});

ava(
  'without DeleteObjects, each object is deleted alone, unless its URL could lead out of the folder',
  async (t) => {
    const { storage, calls } = await storeWith(
      t,
      ['a/1', 'a/locked', 'a/../b', 'a/2'],
      ({ query, key, refuse }) => {
        if (query.has('delete')) return refuse(501, 'NotImplemented');
        return key === 'a/locked' && refuse(403, 'AccessDenied');
      },
    );
    await t.throwsAsync(storage.deleteFolder('a'), { message: /^2 files remain/ });
    t.deepEqual(
      calls
        .filter(({ op }) => op === 'Delete')
        .map(({ key }) => key)
        .sort(),
      ['a/1', 'a/2', 'a/locked'],
    );
  },
);

ava('a listing that strays outside the folder deletes nothing', async (t) => {
  const { storage, calls } = await storeWith(t, ['a/1', 'ab/1']);
  await t.throwsAsync(storage.deleteFolder('a'), { message: /outside the folder/ });
  t.is(calls.length, 1);
});

ava('a listing that cannot be continued does not pass for a whole one', async (t) => {
  const { storage } = await storeWith(t, ['a/'], undefined, '<IsTruncated>true</IsTruncated>');
  await t.throwsAsync(storage.list('a').next(), { message: /only a part/ });
});

for (const [name, run] of Object.entries({
  exists: (storage, options) => storage.exists('a', options),
  list: (storage, options) => storage.list('a', options).next(),
  copy: (storage, options) => storage.copy('a', 'b', { ...overwrite, ...options }),
  deleteFolder: (storage, options) => storage.deleteFolder('a', options),
})) {
  ava(`${name} rejects if the store is silent or down, or the signal is aborted`, async (t) => {
    const silent = await mockS3(t, { timeoutMs: 20, rule: () => true });
    t.like(await t.throwsAsync(run(silent.storage)), { status: 504 });
    const down = await mockS3(t, { config, rule: ({ response }) => response.destroy() });
    t.like(await t.throwsAsync(run(down.storage)), { status: 502 });
    const [controller, reason] = [new AbortController(), new Error('enough')];
    const slow = await mockS3(t, { rule: () => (controller.abort(reason), true) });
    await t.throwsAsync(run(slow.storage, { signal: controller.signal }), { is: reason });
  });
}

const isCopy = ({ headers }) => 'x-amz-copy-source' in headers;

for (const [status, code] of [
  [501, 'NotImplemented'],
  [412, 'PreconditionFailed'],
]) {
  ava(`a copy passes through Node if CopyObject is answered with ${code}`, async (t) => {
    const { storage, objects } = await mockS3(t, {
      rule: (call) => isCopy(call) && call.refuse(status, code),
    });
    objects.set('a', Buffer.from('content'));
    await storage.copy('a', 'b', overwrite);
    t.is(String(objects.get('b')), 'content');
  });
}

ava('a move keeps its source if CopyObject reports an error under status 200', async (t) => {
  const { storage, objects } = await mockS3(t, {
    config,
    rule: (call) => isCopy(call) && call.refuse(200, 'InternalError'),
  });
  objects.set('a', Buffer.from('content')).set('b', Buffer.from('older'));
  await t.throwsAsync(storage.move('a', 'b', overwrite), { code: 'STORAGE_FAILED' });
  t.true(objects.has('a'));
});

ava('a file of more than 5 GiB is read instead of being copied in the store', async (t) => {
  const { storage, calls } = await mockS3(t, {
    rule: ({ op, response, refuse }) =>
      op === 'Head'
        ? response.writeHead(200, { 'content-length': 5 * 1024 ** 3 + 1 }).end()
        : refuse(403, 'AccessDenied'),
  });
  await t.throwsAsync(storage.copy('a', 'b', overwrite));
  t.deepEqual(
    calls.map(({ op }) => op),
    ['Head', 'Head', 'Get'],
  );
});

ava('with SSE-C, CopyObject has the key for both objects', async (t) => {
  const key = Buffer.alloc(32, 7).toString('base64');
  const { storage, objects, calls } = await mockS3(t, {
    uploadParams: { SSECustomerAlgorithm: 'AES256', SSECustomerKey: key },
    rule: (call) =>
      isCopy(call) && call.response.end('<CopyObjectResult><ETag>"1"</ETag></CopyObjectResult>'),
  });
  objects.set('a', Buffer.from('content'));
  await storage.copy('a', 'b', overwrite);
  t.like(calls.find(isCopy).headers, {
    'x-amz-server-side-encryption-customer-key': key,
    'x-amz-copy-source-server-side-encryption-customer-key': key,
  });
});
