import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { GetObjectCommand, S3Client, type GetObjectCommandOutput } from '@aws-sdk/client-s3';
import { S3Storage } from 'koa-downloadview/s3';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const BLOCK = Buffer.alloc(1024 * 1024);

/**
 * Answers HEAD and GET as S3 would, for an object of as many zeros as its key says. A real store on the same two
 * cores would be all that is measured. `?delay=` adds latency in milliseconds.
 */
export function answerAsStore(request: IncomingMessage, response: ServerResponse): void {
  const { pathname, searchParams } = new URL(request.url ?? '', 'http://localhost');
  const size = Number(pathname.split('/').at(-1));
  const [, start, end] = /^bytes=(\d+)-(\d+)$/.exec(request.headers.range ?? '') ?? [];
  const length = start ? Number(end) - Number(start) + 1 : size;
  const range = start && { 'content-range': `bytes ${start}-${String(end)}/${size}` };
  const answer = (): void => {
    response.writeHead(range ? 206 : 200, { 'content-length': length, etag: '"1"', ...range });
    pipeline(Readable.from(blocks(request.method === 'HEAD' ? 0 : length)), response, () => undefined);
  };
  if (searchParams.has('delay')) setTimeout(answer, Number(searchParams.get('delay')));
  else answer();
}

export async function startStore(): Promise<{ url: string; server: Server }> {
  const server = createServer(answerAsStore);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { server, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

function* blocks(length: number): Generator<Buffer> {
  for (let left = length; left > 0; left -= BLOCK.length) yield BLOCK.subarray(0, left);
}

export function clientAt(endpoint: string): S3Client {
  const credentials = { accessKeyId: 'bench', secretAccessKey: 'bench' };
  return new S3Client({ endpoint, credentials, region: 'us-east-1', forcePathStyle: true });
}

export function bucketAt(endpoint: string): S3Storage {
  return new S3Storage({ client: clientAt(endpoint), bucket: 'bench' });
}

export function objectStream(endpoint: string): (key: string) => Promise<GetObjectCommandOutput> {
  const client = clientAt(endpoint);
  return (Key) => client.send(new GetObjectCommand({ Bucket: 'bench', Key }));
}
