import { bodyParser } from '@koa/bodyparser';
import Router from '@koa/router';
import Koa from 'koa';
import { downloads, xAccelRedirect } from 'koa-downloadview';
import { media } from '../files.js';
import { RegisterRoutes } from './routes.js';

export const app = new Koa();
app.use(downloads());
app.use(xAccelRedirect(media));
app.use((ctx, next) => {
  ctx.disableBodyParser = ctx.path === '/uploads';
  return next();
});
app.use(bodyParser({ enableTypes: ['json', 'text'] }));

const router = new Router();
RegisterRoutes(router);
app.use(router.routes());
