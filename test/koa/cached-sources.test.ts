import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import test from 'ava';
import { DownloadResponse, downloads, LocalFile, VirtualFile, ZipFile } from '../../lib/index.js';
import { KOAS, listen } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder } from '../helpers/files.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

const virtual = () => new VirtualFile('abc', { name: 'a' });
async function* entries() {
  yield virtual();
}
const REQUESTS = 20;

for (const [koa, Koa] of KOAS) {
  for (const [name, route] of Object.entries({
    'an assigned source': (ctx, keep) => void (ctx.body = keep(virtual())),
    'a source in a response': (_ctx, keep, root) => new DownloadResponse(keep(new LocalFile('a', { root }))),
    'an assigned response': (ctx, keep) => void (ctx.body = keep(new DownloadResponse(virtual()))),
    "an archive's entry": (_ctx, keep) => new ZipFile([keep(virtual())]),
    'an archive': (ctx, keep) => void (ctx.body = keep(new ZipFile([virtual()]))),
    'an archive of an iterator': (_ctx, keep) => keep(new ZipFile(entries())),
    'a source that is not sent': (ctx, keep) => void (ctx.body = keep(virtual()).name),
  })) {
    test.serial(`${koa}: ${name} in a cache does not keep its request in memory`, async (t) => {
      const root = await folder(t, { a: 'abc' });
      const cache = [];
      const keep = (value) => (cache.push(value), value);
      const requests = [];
      const app = new Koa({ asyncLocalStorage: true }).use(downloads()).use((ctx) => {
        requests.push(new WeakRef(ctx));
        return route(ctx, keep, root);
      });
      const client = await listen(t, app.callback());
      for (let count = 0; count < REQUESTS; count++) await client.get();
      client.server.closeAllConnections();

      // Node's own timers, such as the one behind the Date header, may hold a few requests.
      await until(() => (collectGarbage(), requests.filter((request) => request.deref()).length <= 3), 5000);
      t.is(cache.length, REQUESTS);
    });
  }
}
