import { randomUUID } from 'node:crypto';
import { Controller, Get, Inject, Param, Post } from '@midwayjs/core';
import type { Context } from '@midwayjs/koa';
import { DownloadResponse, saveUpload, sendfile } from 'koa-downloadview';
import { findFile, root, storage } from '../files.js';

@Controller('/')
export class FileController {
  @Inject() ctx!: Context;

  @Get('/files/:name')
  async file(@Param('name') name: string) {
    return new DownloadResponse(findFile(name));
  }

  @Get('/manuals/:name')
  async manual(@Param('name') name: string) {
    await sendfile(this.ctx, name, { root });
  }

  @Post('/uploads')
  async upload() {
    return saveUpload(storage, randomUUID(), this.ctx.req, { maxBytes: 100_000 });
  }
}
