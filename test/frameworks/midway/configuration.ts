import { App, Configuration } from '@midwayjs/core';
import * as koa from '@midwayjs/koa';
import { downloads, xAccelRedirect } from 'koa-downloadview';
import { media } from '../files.js';

@Configuration({ imports: [koa] })
export class MainConfiguration {
  @App('koa') app!: koa.Application;

  async onReady() {
    this.app.useMiddleware(downloads());
    this.app.useMiddleware(xAccelRedirect(media));
    this.app
      .getMiddleware<koa.NextFunction, unknown>()
      .insertFirst((ctx: koa.Context, next: koa.NextFunction) => {
        ctx.disableBodyParser = ctx.path === '/uploads';
        return next();
      });
  }
}
