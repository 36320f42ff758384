// Compiled by types.test.ts, never run.
import Router, { type RouterContext } from '@koa/router';
import Koa, { type Middleware } from 'koa';
import {
  DownloadResponse,
  downloads,
  downloadView,
  FileSystemStorage,
  LocalFile,
  objectView,
  saveUpload,
  type CustomStorage,
  type SaveContent,
  sendfile,
  signedLinks,
  storageView,
  VirtualFile,
  withXAccelRedirect,
  xAccelRedirect,
  ZipFile,
  type DownloadFile,
  type FileSource,
  type SignedLinks,
} from '../../lib/index.js';

interface Invoice {
  number: number;
  key: string;
  scan: DownloadFile | null;
  owner: string;
}
declare const invoices: { find(id: string): Promise<Invoice | undefined> };
declare const requireLogin: Middleware;

const media = { mediaRoot: '/var/www/files', mediaUrl: '/protected' };
const storage = new FileSystemStorage({ root: '/var/www/files' });
const app = new Koa<{ user: string }>();
const router = new Router<{ user: string }>();

app
  .use(downloads())
  .use(xAccelRedirect(media))
  .use(signedLinks({ secrets: [] }).verify);

router.get(
  '/invoices/:id',
  requireLogin,
  downloadView(async (ctx) => {
    const invoice = await invoices.find(ctx.params.id);
    return (
      invoice &&
      new DownloadResponse(new LocalFile(invoice.key), { filename: `Invoice ${invoice.number}.pdf` })
    );
  }),
);
router.get(
  '/a',
  withXAccelRedirect(
    downloadView((ctx) => ctx.redirect('/')),
    media,
  ),
);
router.get(
  '/b',
  downloadView((ctx: RouterContext<{ user: string }>) => storage.file(ctx.state.user)),
);
router.get('/c/*path', xAccelRedirect(media), storageView(storage));
router.get('/d/:name', (ctx) => sendfile(ctx, ctx.params.name, { root: '/srv' }));
router.get(
  '/e/:id/:field',
  objectView({
    load: (ctx) => invoices.find(ctx.params.id),
    authorize: (ctx, invoice) => invoice.owner === ctx.state.user,
    storage,
    fileField: ['key', 'scan'],
    options: (invoice, field) => ({ filename: `${invoice.number.toFixed()} ${field}.pdf` }),
  }),
);
objectView({ load: () => ({ file: 'a' }), storage });
objectView({ load: (): Record<string, unknown> => ({}), storage, fileField: 'any' });

declare const row: { size: bigint; hash: string | null; changed: string; crc32: number | null };
const generated: FileSource = {
  name: 'a.txt',
  stat: async () => ({ size: row.size, etag: row.hash, lastModified: row.changed }),
  async *open() {
    yield 'text';
  },
};
downloadView(() => new DownloadResponse(generated, { etag: row.hash, lastModified: row.changed }));
downloadView(() => new VirtualFile(async () => new ArrayBuffer(1), { name: 'a' }));
downloadView(() => new ZipFile(() => [generated, { file: generated, crc32: row.crc32 }, { name: 'empty/' }]));
router.put('/f', async (ctx) => {
  const { key } = await saveUpload(storage, 'a', ctx.req, { maxBytes: 1000 });
  (await storage.file(key).open()).pipe(ctx.res);
});

storage.save('a', storage.file('b'), { overwrite: true });

// A custom storage need know nothing of file sources or of overwriting.
declare function put(
  key: string,
  content: SaveContent,
  options?: { contentType?: string | null | undefined },
): Promise<string>;
const custom: CustomStorage = { file: () => generated, save: put, delete: () => Promise.resolve() };
saveUpload(custom, 'a', new LocalFile('/tmp/a', { temporary: true }), { maxBytes: 1000, overwrite: true });
// @ts-expect-error -- only saveUpload can give any storage a file source
custom.save('a', generated);

// Our middleware and Koa's can stand in for each other.
const mounted: Middleware[] = [downloads(), storageView(storage), xAccelRedirect(media)];
const chain = [downloads()];
chain.push(requireLogin, ...mounted, (ctx, next) => (ctx.path === '/' ? next() : undefined));
const unchecked: SignedLinks = { sign: String, verify: requireLogin };
new Koa<{ user: string }>()
  .use(downloads())
  .use(unchecked.verify)
  .use((ctx) => ctx.redirect(ctx.state.user));

// Types that are derived from ours give Koa's full context.
const pathOf = (ctx: Parameters<typeof sendfile>[0]): string => ctx.path;
const typedView = downloadView<{ user: string }, { shop: number }>((ctx) => storage.file(pathOf(ctx)));
const wrappedView: typeof typedView = (ctx, next) => {
  ctx.set('Shop', ctx.shop.toFixed());
  // @ts-expect-error -- the path is a string, not `any`
  ctx.status = ctx.path;
  return typedView(ctx, next);
};
[wrappedView].push((ctx, next) => (ctx.get('From') === ctx.state.user ? next() : undefined));
export function genericView<State, Custom>(): Middleware<State, Custom> {
  const view = downloadView<State, Custom>(() => null);
  return (ctx, next) => view(ctx, next);
}

// A framework's own description of the context, which lacks much of Koa's.
interface FrameworkContext extends Pick<Koa.Context, 'req' | 'res' | 'status' | 'body'> {
  app: { name: string };
  request: { path: string };
  response: { type: string };
  state: object;
  tenant: string;
}
declare function use(middleware: (ctx: FrameworkContext, next: () => Promise<void>) => unknown): void;
use((ctx) => sendfile(ctx, 'a'));
use(downloads());
use(unchecked.verify);
use(xAccelRedirect(media));
use(withXAccelRedirect(storageView(storage), media));
use(downloadView((ctx) => storage.file(ctx.tenant)));
use(downloadView((ctx: FrameworkContext) => storage.file(ctx.tenant)));
use(objectView({ load: (ctx: FrameworkContext) => ({ file: ctx.tenant }), storage }));

// @ts-expect-error -- a request is no context
use((ctx) => sendfile(ctx.req, 'a'));
// @ts-expect-error -- the view needs what this context lacks
use(downloadView((ctx: FrameworkContext & { shop: string }) => storage.file(ctx.shop)));
// @ts-expect-error -- an upload needs a limit
saveUpload(storage, 'a', 'text', {});
// @ts-expect-error -- a number is ambiguous as a date
new DownloadResponse(generated, { lastModified: 0 });
// @ts-expect-error -- an option that protects something is never null
new LocalFile('a', { root: null });
// @ts-expect-error -- a mistyped field
objectView({ load: (ctx) => invoices.find(ctx.params.id), fileField: 'kye' });
// @ts-expect-error -- a mistyped field in a list
objectView({ load: () => invoices.find(''), fileField: ['key', 'scna'] });
// @ts-expect-error -- a field that holds no file
objectView({ load: () => invoices.find(''), fileField: 'number' });
// @ts-expect-error -- a path is no file source
downloadView(() => '/a.txt');
// @ts-expect-error -- no mediaUrl
xAccelRedirect({ mediaRoot: '/srv' });
