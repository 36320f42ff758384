// The soak test's clients. A request that the client abandons has no result. Any other that fails is an error.
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import http2, { type IncomingHttpStatusHeader } from 'node:http2';
import type { AddressInfo, Server } from 'node:net';
import type { Readable } from 'node:stream';

interface Request {
  readonly path: string;
  readonly method: string;
  readonly headers: Record<string, string>;
  readonly body: Buffer | undefined;
  readonly leave: 'at once' | 'after the headers' | undefined;
}

export type Client = (request: Request) => Promise<{ status: number; body: Buffer } | undefined>;

const ignore = (): void => undefined;
const bodyOf = async (stream: Readable): Promise<Buffer> =>
  Buffer.concat((await stream.toArray()) as Buffer[]);

export async function listen(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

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

/** Gives nothing for a request that crossed a GOAWAY. The server has not seen it, so a client repeats it. */
async function headOf(stream: http2.ClientHttp2Stream): Promise<IncomingHttpStatusHeader | undefined> {
  const { session } = stream;
  try {
    const [head] = (await once(stream, 'response')) as [IncomingHttpStatusHeader];
    return head;
  } catch (error) {
    if (session?.closed && stream.rstCode === http2.constants.NGHTTP2_REFUSED_STREAM) return undefined;
    throw error;
  }
}

export function http2Client(port: number): { ask: Client; close(): void } {
  const connect = (): http2.ClientHttp2Session =>
    http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 100 });
  let session = connect();
  const ask: Client = async (request) => {
    const { path, method, headers, body, leave } = request;
    // The server closes a session that has cancelled many downloads.
    if (session.closed) session = connect();
    const abort = new AbortController();
    const stream = session.request(
      { ':path': path, ':method': method, ...headers },
      { signal: abort.signal },
    );
    stream.on('error', ignore).end(body);
    if (leave === 'at once') return void setImmediate(() => abort.abort());
    const head = await headOf(stream);
    if (!head) return ask(request);
    if (leave) return void setImmediate(() => abort.abort());
    return { status: head[':status'] ?? 0, body: await bodyOf(stream) };
  };
  return { ask, close: () => session.close() };
}
