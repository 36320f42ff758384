import { randomUUID } from 'node:crypto';
import type { Request as KoaRequest } from 'koa';
import { DownloadResponse, saveUpload } from 'koa-downloadview';
import { Get, Path, Post, Request, Route } from 'tsoa';
import { findFile, storage } from '../files.js';

@Route()
export class FileController {
  @Get('files/{name}')
  async file(@Path() name: string): Promise<unknown> {
    return new DownloadResponse(findFile(name));
  }

  @Post('uploads')
  async upload(@Request() request: KoaRequest): Promise<{ key: string; size: number }> {
    return saveUpload(storage, randomUUID(), request.req, { maxBytes: 100_000 });
  }
}
