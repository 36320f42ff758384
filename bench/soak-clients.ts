// The soak test's clients. A request that the client abandons has no result. Any other that fails is an error.
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import http2, { type IncomingHttpStatusHeader } from 'node:http2';
import type { Readable } from 'node:stream';

interface Request {
  readonly path: string;
  readonly method: string;
  readonly headers: Record<string, string>;
  readonly body: Buffer | undefined;
  readonly leave: 'at once' | 'after the headers' | undefined;
}

export type Client = (request: Request) => Promise<{ status: number; body: Buffer } | undefined>;

/** An HTTP/2 session is replaced after this many requests, because servers limit how many streams one may reset. */
const SESSION_REQUESTS = 1000;

const ignore = (): void => undefined;
const bodyOf = async (stream: Readable): Promise<Buffer> =>
  Buffer.concat((await stream.toArray()) as Buffer[]);

export function http1Client(port: number): { ask: Client; close(): void } {
  const agent = new http.Agent({ keepAlive: true });
  const ask: Client = async ({ body, leave, ...options }) => {
    const request = http.request({ host: '127.0.0.1', port, agent, ...options }).on('error', ignore);
    if (leave === 'at once') {
      await new Promise<void>((resolve) =>
        body ? request.write(body, () => resolve()) : request.end(resolve),
      );
      return void request.destroy();
    }
    const [response] = (await once(request.end(body), 'response')) as [IncomingMessage];
    if (leave) return void response.destroy();
    return { status: response.statusCode ?? 0, body: await bodyOf(response) };
  };
  return { ask, close: () => agent.destroy() };
}

export function http2Client(port: number): { ask: Client; close(): void } {
  const connect = (): http2.ClientHttp2Session =>
    http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 100 });
  let session = connect();
  let count = 0;
  const ask: Client = async ({ path, method, headers, body, leave }) => {
    if (++count % SESSION_REQUESTS === 0) {
      const old = session;
      setTimeout(() => old.close(), 500);
      session = connect();
    }
    const abort = new AbortController();
    const stream = session.request(
      { ':path': path, ':method': method, ...headers },
      { signal: abort.signal },
    );
    stream.on('error', ignore).end(body);
    if (leave === 'at once') return void setImmediate(() => abort.abort());
    const [head] = (await once(stream, 'response')) as [IncomingHttpStatusHeader];
    if (leave) return void setImmediate(() => abort.abort());
    return { status: head[':status'] ?? 0, body: await bodyOf(stream) };
  };
  return { ask, close: () => session.close() };
}
