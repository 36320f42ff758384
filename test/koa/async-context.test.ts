import { AsyncLocalStorage } from 'node:async_hooks';
import test from 'ava';
import { DownloadResponse, downloads, downloadView, VirtualFile, ZipFile } from '../../lib/index.js';
import { KOAS, serveOn } from '../helpers/app.js';
import { abandon, until } from '../helpers/client.js';
import { plainFile } from '../helpers/files.js';

const tenant = new AsyncLocalStorage();
const asTenant = (ctx, next) => tenant.run(ctx.path.slice(1), next);
const ROWS = 100_000;

async function* rows() {
  for (let row = 0; row < ROWS; row++) yield `${tenant.getStore()}\n`;
}
const report = () => new VirtualFile(rows, { name: 'a.txt' });

for (const [koa, Koa] of KOAS) {
  for (const [way, route] of Object.entries({
    'a view': downloadView(report),
    'an assignment': (ctx) => void (ctx.body = report()),
    'a returned source': report,
    'a returned response': () => new DownloadResponse(report()),
    'a view with a context of its own': (ctx) =>
      tenant.exit(() => downloadView(() => tenant.run(ctx.path.slice(1), report))(ctx)),
    'a shared source': downloadView(
      (
        (shared) => () =>
          shared
      )(report()),
    ),
  })) {
    test(`${koa}: every row from ${way} is generated for the route's tenant`, async (t) => {
      const app = await serveOn(Koa, t, downloads(), asTenant, route);
      const names = ['acme', 'other', 'third'];
      const texts = await Promise.all(names.map(async (name) => (await app.get(`/${name}`)).text));
      for (const [at, name] of names.entries()) t.true(texts[at] === `${name}\n`.repeat(ROWS), name);
    });
  }

  test(`${koa}: a returned source that is shared never runs for the tenant that made it`, async (t) => {
    let shared;
    const app = await serveOn(Koa, t, asTenant, downloads(), () => (shared ??= report()));
    for (const name of ['acme', 'other']) {
      t.true((await app.get(`/${name}`)).text === `${name}\n`.repeat(ROWS));
    }
  });

  test(`${koa}: a source's methods, its clean-up and the listeners see the route's tenant`, async (t) => {
    const seen = new Set();
    const note = (what) => seen.add(`${what} ${tenant.getStore()}`);
    const entry = plainFile('', {
      stat: async () => (note('stat'), {}),
      async *open() {
        try {
          for (;;) yield (note('read'), 'x'.repeat(100_000));
        } finally {
          note('finally');
        }
      },
      afterDownload: () => void note('afterDownload'),
    });
    const view = downloadView(() => new ZipFile(() => (note('list'), [entry])), {
      onFinish: () => note('onFinish'),
    });
    const app = await serveOn(Koa, t, downloads(), asTenant, view);
    await abandon(`${app.url}/acme`);
    await until(() => seen.size >= 6);
    const steps = ['afterDownload', 'finally', 'list', 'onFinish', 'read', 'stat'];
    t.deepEqual(
      [...seen].sort(),
      steps.map((step) => `${step} acme`),
    );
  });
}
