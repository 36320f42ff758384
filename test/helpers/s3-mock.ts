// A small S3 server for the vendors' rules that Swift does not have. `rule` may answer a request in its place.
import { createHash, randomUUID } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { S3Storage } from '../../lib/s3.js';
import { listen } from './app.js';
import { sendBytes } from './origin.js';
import { s3Client } from './s3.js';

const etagOf = (bytes) => `"${createHash('md5').update(bytes).digest('hex')}"`;
const listEntryOf = ([key, bytes]) =>
  `<Contents><Key>${encodeURIComponent(key)}</Key><Size>${bytes.length}</Size><ETag>${etagOf(bytes)}</ETag>` +
  '<LastModified>2026-01-01T00:00:00Z</LastModified></Contents>';
const OPERATIONS = { HEAD: 'Head', GET: 'Get', PUT: 'Put', DELETE: 'Delete' };
const UPLOAD_OPERATIONS = { PUT: 'Part', POST: 'Complete', DELETE: 'Abort' };

export function operationOf(method, query) {
  if (query.has('list-type')) return 'ListObjects';
  if (query.has('delete')) return 'DeleteObjects';
  if (query.has('uploads')) return method === 'GET' ? 'List' : 'Create';
  return (query.has('uploadId') ? UPLOAD_OPERATIONS : OPERATIONS)[method];
}

export const metadataIn = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-')));

export async function mockS3(t, { rule = () => {}, config, ...options } = {}) {
  const [objects, uploads, calls] = [new Map(), new Map(), []];
  // User metadata belongs to an object's bytes, so it is gone when a test replaces them.
  const metadata = new WeakMap();
  const { url } = await listen(t, async (request, response) => {
    const { pathname, searchParams: query } = new URL(request.url, 'http://localhost');
    const { method, headers } = request;
    const key = decodeURIComponent(pathname.split('/').slice(2).join('/'));
    const id = query.get('uploadId');
    const op = operationOf(method, query);
    const refuse = (status, code) => response.writeHead(status).end(`<Error><Code>${code}</Code></Error>`);
    // Like a real store, this one ignores a request that was cut off.
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const call = { op, key, query, headers, body, request, response, refuse };
    calls.push(call);
    if (await rule(call)) return;

    const xml = (content) => response.end(`<Result><Bucket>b</Bucket>${content}</Result>`);
    if (id && !uploads.has(id)) return refuse(404, 'NoSuchUpload');
    if (op === 'Head' || op === 'Get') {
      const bytes = objects.get(key);
      if (!bytes) return refuse(404, 'NoSuchKey');
      if ((headers['if-match'] ?? etagOf(bytes)) !== etagOf(bytes)) return refuse(412, 'PreconditionFailed');
      sendBytes(request, response, bytes, {
        etag: etagOf(bytes),
        ...metadata.get(bytes),
        ...call.extraHeaders,
      });
    } else if (op === 'ListObjects') {
      const found = [...objects].filter(([name]) => name.startsWith(query.get('prefix') ?? ''));
      xml(`<EncodingType>url</EncodingType>${found.map(listEntryOf).join('')}`);
    } else if (op === 'DeleteObjects' || headers['x-amz-copy-source']) {
      // Real stores test these two. Here the storage has to do without them.
      refuse(501, 'NotImplemented');
    } else if (op === 'Put' || op === 'Complete') {
      if (headers['if-none-match'] && objects.has(key)) return refuse(412, 'PreconditionFailed');
      objects.set(key, id ? Buffer.concat(uploads.get(id).parts) : call.body);
      metadata.set(objects.get(key), id ? uploads.get(id).metadata : metadataIn(headers));
      uploads.delete(id);
      if (call.losesReply) response.destroy();
      else if (id) xml('');
      else response.end();
    } else if (op === 'Create') {
      const upload = { key, id: randomUUID(), parts: [], metadata: metadataIn(headers) };
      uploads.set(upload.id, upload);
      if (call.losesReply) response.destroy();
      else xml(`<UploadId>${upload.id}</UploadId>`);
    } else if (op === 'List') {
      xml(
        [...uploads.values()]
          .map(
            (one) =>
              `<Upload><Key>${one.key}</Key><UploadId>${call.listedId?.(one.id) ?? one.id}</UploadId></Upload>`,
          )
          .join(''),
      );
    } else if (op === 'Part') {
      uploads.get(id).parts[query.get('partNumber') - 1] = call.body;
      response.writeHead(200, { etag: etagOf(call.body) }).end();
    } else {
      (id ? uploads : objects).delete(id ?? key);
      response.writeHead(204).end();
    }
  });
  const { client, busySockets } = s3Client(url, config);
  t.teardown(() => client.destroy());
  const ops = () => calls.splice(0).map(({ op }) => op);
  return {
    storage: new S3Storage({ client, bucket: 'b', ...options }),
    client,
    objects,
    uploads,
    calls,
    ops,
    url,
    busySockets,
  };
}
