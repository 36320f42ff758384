import type { ServerResponse } from 'node:http';
import { joinField } from '../http/header-fields.js';

const EXPOSED = ['Content-Disposition', 'Content-Range', 'Accept-Ranges', 'ETag'];

/** Lets a cross-origin `fetch()` read the file name and resume, if the app's CORS middleware allows the origin. */
export function exposeHeaders(res: ServerResponse): void {
  if (res.headersSent || !res.hasHeader('access-control-allow-origin')) return;
  const listed = joinField(res.getHeader('access-control-expose-headers'))?.match(/[^\s,]+/g) ?? [];
  const missing = EXPOSED.filter(
    (name) => !listed.some((other) => other.toLowerCase() === name.toLowerCase()),
  );
  res.setHeader('Access-Control-Expose-Headers', [...listed, ...missing].join(', '));
}
