import { debuglog } from 'node:util';

/** Logs when `NODE_DEBUG=koa-downloadview` is set. */
export const debug = debuglog('koa-downloadview');
