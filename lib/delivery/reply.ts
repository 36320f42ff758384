import type { Readable } from 'node:stream';
import type { HeaderFields } from '../http/header-fields.js';

/** What delivery has decided to answer. Nothing of it is on the response yet. */
export interface Reply {
  /** `empty` is an answer with no bytes due: HEAD, 304, 412 or 416. */
  readonly kind: 'content' | 'hand-off' | 'redirect' | 'empty';
  readonly status: number;
  readonly headers: HeaderFields;
  /** The headers that lead to the file, for a front server or the client to follow. */
  readonly handOff?: HeaderFields;
  /** Without one, Koa sends the status text. */
  readonly body?: Buffer | Readable | '';
  readonly length?: number | undefined;
}
