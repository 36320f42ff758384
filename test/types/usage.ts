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
  sendfile,
  signedLinks,
  storageView,
  withXAccelRedirect,
  xAccelRedirect,
  type DownloadFile,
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

// @ts-expect-error -- a mistyped field
objectView({ load: (ctx) => invoices.find(ctx.params.id), fileField: 'kye' });
// @ts-expect-error -- a mistyped field in a list
objectView({ load: () => invoices.find(''), fileField: ['key', 'scna'] });
// @ts-expect-error -- a field that holds no file
objectView({ load: () => invoices.find(''), fileField: 'number' });
// @ts-expect-error -- a path is no wrapper
downloadView(() => '/a.txt');
// @ts-expect-error -- no mediaUrl
xAccelRedirect({ mediaRoot: '/srv' });
