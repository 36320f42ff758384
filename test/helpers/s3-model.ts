// An S3 store in memory, whose quirks and faults can be combined freely. The real SDK reaches it without a socket.
import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import { metadataIn, operationOf } from './s3-mock.js';
import { s3Client } from './s3.js';

/** The permission that each request needs. Writing is always allowed. */
const NEEDS = { List: 'list uploads', Abort: 'abort' };

const element = (name, content) => `<${name}>${content}</${name}>`;
const result = (content) => ({ status: 200, body: element('Result', element('Bucket', 'b') + content) });
const refusal = (status, code) => ({ status, body: element('Error', element('Code', code)) });
const etagOf = (bytes) => `"${crc32(bytes).toString(16).padStart(32, '0')}"`;

/** What the client gets in place of the answer, and whether the store has done the work. No reply is a reset. */
export const FAULTS = {
  503: { reply: refusal(503, 'SlowDown') },
  500: { reply: refusal(500, 'InternalError') },
  400: { reply: refusal(400, 'IncompleteBody') },
  'dropped connection': {},
  'lost reply': { isDone: true },
  '500 after the work': { isDone: true, reply: refusal(500, 'InternalError') },
};

export class ModelStore {
  objects = new Map();
  uploads = new Map();
  /** One line for each request, in the order in which they took effect. */
  log = [];
  #traits;
  #count = 0;

  /**
   * - `conditions`: 'obeyed', 'ignored', '501' or '400 on Complete'.
   * - `listing`: 'normal', 'other ids' (which work too), 'useless ids', 'never' or 'refused'.
   * - `missing`: some of 'read', 'ListBucket', 'list uploads' and 'abort'.
   */
  constructor(traits) {
    this.#traits = traits;
  }

  /** `travel(op)` is awaited before a request takes effect, and again before its reply. `faultOf(op)` names a fault. */
  client(name, { travel, faultOf }) {
    const handle = async (request) => {
      const call = callOf(request);
      await travel(call.op);
      const faultName = faultOf(call.op);
      const fault = FAULTS[faultName];
      const answer = !fault || fault.isDone ? await this.#work(call, travel) : undefined;
      const condition = call.headers['if-none-match'] && 'if free';
      this.log.push(
        [name, call.op, call.key, call.id, condition, answer?.status, faultName].filter(Boolean).join(' '),
      );
      await travel(call.op);

      const reply = fault ? fault.reply : answer;
      if (!reply) throw Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' });
      const chunks = reply.body && call.op !== 'Head' ? [Buffer.from(reply.body)] : [];
      const body = Readable.from(chunks, { objectMode: false });
      return { response: { statusCode: reply.status, headers: { ...reply.headers }, body } };
    };
    // Signing would spend most of the test's time on hashing parts.
    const signer = { sign: async (request) => request };
    return s3Client('http://127.0.0.1', { requestHandler: { handle }, signer }).client;
  }

  put(key, bytes, metadata = {}) {
    this.objects.set(key, { bytes, metadata, etag: etagOf(bytes) });
    return { status: 200, headers: { etag: this.objects.get(key).etag } };
  }

  async #work(call, travel) {
    const upload = this.uploads.get(call.id);
    if (upload && call.op === 'Complete' && this.#traits.conditions === 'ignored') {
      // Like rclone, this store stops listing an upload some time before its object appears.
      upload.isUnlisted = true;
      for (let step = 0; step < 10; step++) await travel();
    }
    return this.#answer(call);
  }

  #answer(call) {
    const { op, key, id, headers } = call;
    if (this.#lacks(NEEDS[op])) return refusal(403, 'AccessDenied');
    const upload = this.uploads.get(id?.replace(/^alias\d+-/, ''));
    if (id && upload?.key !== key) return refusal(404, 'NoSuchUpload');

    switch (op) {
      case 'Head':
      case 'Get':
        return this.#read(call);
      case 'Put':
        return this.#checkCondition(call) ?? this.put(key, Buffer.from(call.body), metadataIn(headers));
      case 'Delete':
        this.objects.delete(key);
        return { status: 204 };
      case 'Create':
        return this.#create(call);
      case 'List':
        return this.#list(call.query.get('prefix') ?? '');
      case 'Part':
        return this.#addPart(call, upload);
      case 'Complete':
        return this.#checkCondition(call) ?? this.#complete(call, upload);
      case 'Abort':
        this.uploads.delete(upload.id);
        return { status: 204 };
    }
  }

  #lacks(permission) {
    return this.#traits.missing.includes(permission);
  }

  #read({ key, headers }) {
    const object = this.objects.get(key);
    // S3 admits that a key is missing only to those who may list the bucket.
    if (this.#lacks(object ? 'read' : 'ListBucket')) return refusal(403, 'AccessDenied');
    if (!object) return refusal(404, 'NoSuchKey');
    const { bytes, metadata, etag } = object;
    if (headers.range !== 'bytes=0-0') {
      return {
        status: 200,
        headers: { ...metadata, etag, 'content-length': `${bytes.length}` },
        body: bytes,
      };
    }
    if (bytes.length === 0) return refusal(416, 'InvalidRange');
    const range = { 'content-length': '1', 'content-range': `bytes 0-0/${bytes.length}` };
    return { status: 206, headers: { ...metadata, etag, ...range }, body: bytes.subarray(0, 1) };
  }

  #checkCondition({ op, key, headers }) {
    if (!headers['if-none-match']) return undefined;
    const { conditions } = this.#traits;
    if (conditions === '501') return refusal(501, 'NotImplemented');
    if (conditions === '400 on Complete' && op === 'Complete') return refusal(400, 'InvalidArgument');
    if (conditions === 'obeyed' && this.objects.has(key)) return refusal(412, 'PreconditionFailed');
    return undefined;
  }

  #create({ key, headers }) {
    const id = `upload${++this.#count}`;
    this.uploads.set(id, { id, key, metadata: metadataIn(headers), parts: new Map(), began: new Date() });
    return result(element('UploadId', id));
  }

  #list(prefix) {
    const { listing } = this.#traits;
    if (listing === 'refused') return refusal(501, 'NotImplemented');
    if (listing === 'never') return result('');
    const idPrefix = { normal: '', 'other ids': `alias${++this.#count}-`, 'useless ids': 'other-' }[listing];
    const describe = ({ key, id, began }) =>
      element('Key', key) + element('UploadId', idPrefix + id) + element('Initiated', began.toISOString());
    const uploads = [...this.uploads.values()].filter(
      ({ key, isUnlisted }) => key.startsWith(prefix) && !isUnlisted,
    );
    return result(uploads.map((upload) => element('Upload', describe(upload))).join(''));
  }

  #addPart({ query, body }, upload) {
    const part = { bytes: Buffer.from(body), etag: etagOf(body) };
    upload.parts.set(query.get('partNumber'), part);
    return { status: 200, headers: { etag: part.etag } };
  }

  #complete({ key, body }, upload) {
    const parts = [...String(body).matchAll(/<PartNumber>(\d+)/g)].map(([, number]) =>
      upload.parts.get(number),
    );
    if (parts.length === 0 || parts.includes(undefined)) return refusal(400, 'InvalidPart');
    this.put(key, Buffer.concat(parts.map(({ bytes }) => bytes)), upload.metadata);
    this.uploads.delete(upload.id);
    return result('');
  }
}

function callOf({ method, path, query: fields, headers, body = '' }) {
  const query = new URLSearchParams(fields);
  return {
    op: operationOf(method, query),
    key: decodeURIComponent(path.split('/').slice(2).join('/')),
    id: query.get('uploadId'),
    query,
    headers: Object.fromEntries(new Headers(headers)),
    body,
  };
}
