import { debuglog } from 'node:util';

/** Speaks when `NODE_DEBUG=koa-downloadview` is set. */
export const debug = debuglog('koa-downloadview');
