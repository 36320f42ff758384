import test from 'ava';
import { DownloadResponse, downloadView, interceptDownloads } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

class Invoice extends DownloadResponse {
  #number = 7;

  get number() {
    return this.#number;
  }

  describe() {
    return `${this.#number} as ${this.options.filename}`;
  }
}

test("a subclass with a private field works with each view's options, and keeps its own", async (t) => {
  const shared = new Invoice(plainFile(), { etag: 'own' });
  const seen = [];
  const look = interceptDownloads((download) => {
    seen.push([download instanceof Invoice, download.number, download.describe(), download.options]);
  });
  for (const filename of ['a.txt', 'b.txt']) {
    const app = await serve(
      t,
      look,
      downloadView(() => shared, { filename }),
    );
    t.like(await app.get(), { status: 200, text: '0123456789' });
    t.deepEqual(seen.pop(), [true, 7, `7 as ${filename}`, { filename, etag: 'own' }]);
  }
  t.deepEqual(shared.options, { etag: 'own' });
});

test("a subclass's other methods and fields belong to one request", async (t) => {
  class Audited extends Invoice {
    async renamed() {
      await Promise.resolve();
      this.options = { ...this.options, filename: `${this.number} for ${this.user}.txt` };
      return this;
    }
  }
  const shared = new Audited(plainFile());
  const rename = interceptDownloads((download, ctx) =>
    Object.assign(download, { user: ctx.query.user }).renamed(),
  );
  const app = await serve(
    t,
    rename,
    downloadView(() => shared, { cacheControl: 'no-store' }),
  );
  for (const user of ['ann', 'bob']) {
    t.like((await app.get(`/?user=${user}`)).headers, {
      'cache-control': 'no-store',
      'content-disposition': `attachment; filename="7 for ${user}.txt"`,
    });
  }
  t.deepEqual([shared.user, shared.options], [undefined, {}]);
});
