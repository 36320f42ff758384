// Counts and one-time links rely on `completed`. MODEL_RUNS sets how many downloads each test makes.
import test from 'ava';
import { downloadView, HttpFile, LocalFile, VirtualFile, ZipFile } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { KOAS, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { curl, curlAndLeave, keepBusy, PROTOCOLS, start } from '../helpers/curl.js';
import { folder, noise } from '../helpers/files.js';
import { origin, sendBytes } from '../helpers/origin.js';
import { modelRuns } from '../helpers/property.js';
import { s3Client } from '../helpers/s3.js';

const SIZES = [1000, 60_000, 250_000, 1_000_000];
/** More than the kernel's buffers hold, because what they have taken counts as sent. */
const HUGE = 32_000_000;
const CONTENT = Buffer.alloc(HUGE, noise(100_000));
const WRITE_ERROR = 23;

function* piecesOf(bytes) {
  for (let at = 0; at < bytes.length; at += 50_000) yield bytes.subarray(at, at + 50_000);
}

/** For each source, a function that gives a file of one of `sizes`. */
async function sourcesOf(t, sizes) {
  const bytes = (size) => CONTENT.subarray(0, Number(size));
  const root = await folder(t, Object.fromEntries(sizes.map((size) => [size, bytes(size)])));
  const remote = await origin(t, (req, res) => sendBytes(req, res, bytes(/\d+/.exec(req.url)[0])));
  const storage = new S3Storage({ client: s3Client(remote.url).client, bucket: 'b' });
  return {
    disk: (size) => new LocalFile(size, { root }),
    memory: (size) => new VirtualFile(bytes(size), { name: 'a' }),
    generator: (size) => new VirtualFile(() => piecesOf(bytes(size)), { name: 'a' }),
    zip: (size) => new ZipFile([new LocalFile(size, { root })], { name: 'a.zip' }),
    http: (size) => new HttpFile(`${remote.url}/${size}`),
    s3: (size) => storage.file(size),
  };
}

/** Downloads from each source in turn, and lists the downloads that did not end as `expected`. */
async function surprises(t, { protocol, sizes, client, isBusy, expected, idleTimeoutMs }) {
  const [scheme, createServer] = PROTOCOLS[protocol];
  const sources = await sourcesOf(t, sizes);
  const paths = sizes.flatMap((size) => Object.keys(sources).map((source) => `/${source}/${size}`));
  const view = downloadView(
    ({ path }) => {
      const [, source, size] = path.split('/');
      return sources[source](size);
    },
    { serveMethod: 'serve', idleTimeoutMs },
  );
  const servers = [];
  for (const [koa, Koa] of KOAS) {
    const served = await serveOn(Koa, t, view);
    servers.push({ ...served, koa, port: await start(t, createServer(served.app.callback())) });
  }
  if (isBusy) keepBusy(t);

  const found = [];
  for (let run = 0; run < modelRuns(paths.length); run++) {
    const path = paths[run % paths.length];
    const round = Math.floor(run / paths.length);
    const { koa, port, outcomes, errors } = servers[(run + round + Number(isBusy)) % servers.length];
    const code = await client(`${scheme}://127.0.0.1:${port}${path}`);
    await until(() => outcomes.length > 0);
    const ending = [code, ...outcomes.splice(0).map(({ result }) => result), ...errors.splice(0)].join();
    if (ending !== expected.join()) found.push(`${koa} ${path}: ${ending}`);
  }
  return found;
}

for (const protocol of Object.keys(PROTOCOLS)) {
  for (const isBusy of [false, true]) {
    const server = isBusy ? 'a busy server' : 'an idle server';
    test.serial(`${protocol}: all that curl reads to the end from ${server} is completed`, async (t) => {
      const expected = [0, 'completed'];
      t.deepEqual(await surprises(t, { protocol, sizes: SIZES, client: curl, isBusy, expected }), []);
    });
  }

  test.serial(`${protocol}: all that curl abandons early is aborted`, async (t) => {
    const expected = [WRITE_ERROR, 'aborted'];
    // Now and then, Node's HTTP/2 server does not notice a connection that closes during a write.
    const idleTimeoutMs = protocol === 'HTTP/2' ? 5000 : undefined;
    const abandoning = { sizes: [HUGE], client: curlAndLeave, isBusy: false, idleTimeoutMs };
    t.deepEqual(await surprises(t, { protocol, ...abandoning, expected }), []);
  });
}
