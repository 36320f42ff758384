import { fileURLToPath } from 'node:url';
import Router, { type RouterContext } from '@koa/router';
import Koa, { type Middleware } from 'koa';
import { DownloadResponse, downloadView, LocalFile } from 'koa-downloadview';

const root = fileURLToPath(new URL('files', import.meta.url));
const invoices = new Map([['1', { number: 2041, key: '2041.txt' }]]);

const requireLogin: Middleware = (ctx, next) => {
  if (ctx.query.user !== 'demo') ctx.throw(403, 'Add ?user=demo');
  return next();
};

const router = new Router();
router.get('/', (ctx) => {
  ctx.body = '<a href="/invoices/1?user=demo">Signed in</a> <a href="/invoices/1">Signed out</a>';
});
router.get(
  '/invoices/:id',
  requireLogin,
  downloadView((ctx: RouterContext) => {
    const invoice = invoices.get(ctx.params.id ?? '');
    return (
      invoice &&
      new DownloadResponse(new LocalFile(invoice.key, { root }), {
        filename: `Invoice ${invoice.number}.txt`,
      })
    );
  }),
);

const { HOST = '127.0.0.1', PORT = '8000' } = process.env;
new Koa().use(router.routes()).listen(Number(PORT), HOST, () => console.log(`http://${HOST}:${PORT}/`));
