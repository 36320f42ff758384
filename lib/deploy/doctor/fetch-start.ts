import http, { type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';

/** A response, as far as it was read. */
export interface Start {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** The names of the headers that came more than once, in lower case. */
  readonly repeated: readonly string[];
  readonly body: Buffer;
}

/** How many bytes are requested. No more are read if the server sends the whole file. */
const START_BYTES = 2048;

/** Makes one GET request and reads the start of its response. It follows no redirect. An empty `range` sends none. */
export function fetchStart(url: URL, headers: OutgoingHttpHeaders, timeoutMs: number): Promise<Start> {
  return new Promise((resolve, reject) => {
    const options = { headers: { range: `bytes=0-${START_BYTES - 1}`, ...headers }, agent: false };
    if (options.headers.range === '') Reflect.deleteProperty(options.headers, 'range');
    const request = (url.protocol === 'https:' ? https : http).get(url, options, (response) => {
      let body = Buffer.alloc(0);
      const names = response.rawHeaders
        .filter((_, index) => index % 2 === 0)
        .map((name) => name.toLowerCase());
      const repeated = names.filter((name, index) => names.indexOf(name) !== index);
      const done = (): void => {
        resolve({ status: response.statusCode ?? 0, headers: response.headers, repeated, body });
        request.destroy();
      };
      response.on('data', (chunk: Buffer) => {
        body = Buffer.concat([body, chunk.subarray(0, START_BYTES - body.length)]);
        if (body.length === START_BYTES) done();
      });
      response.on('end', done).on('error', reject);
    });
    const timer = setTimeout(() => {
      reject(new Error(`timed out after ${timeoutMs} ms`));
      request.destroy();
    }, timeoutMs);
    request.on('error', reject).on('close', () => clearTimeout(timer));
  });
}
