// The checksums that a client sends with an upload (RFC 9530 and RFC 1864). Algorithms that we do not know are ignored.
import { createHash, type Hash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { corrupt } from './refusals.js';

const ALGORITHMS = new Map([
  ['sha-256', 'sha256'],
  ['sha-512', 'sha512'],
]);

/** What one header says that the content's hash is. */
export class Digest {
  readonly #header: string;
  readonly #hash: Hash;
  readonly #expected: Buffer;

  constructor(header: string, algorithm: string, expected: Buffer) {
    this.#header = header;
    this.#hash = createHash(algorithm);
    this.#expected = expected;
  }

  update(chunk: Buffer): void {
    this.#hash.update(chunk);
  }

  /** Call it once, after the last chunk. */
  check(): void {
    if (!this.#hash.digest().equals(this.#expected)) throw corrupt(`its ${this.#header}`);
  }
}

export function digestsOf(headers: IncomingHttpHeaders): Digest[] {
  const digests = ['Content-Digest', 'Repr-Digest'].flatMap((name) =>
    digestsIn(name, String(headers[name.toLowerCase()] ?? '')),
  );
  const md5 = String(headers['content-md5'] ?? '');
  if (md5 === '') return digests;
  // The standard asks for base64, but many clients send the hexadecimal form.
  const encoding = /^[\da-f]{32}$/i.test(md5) ? 'hex' : 'base64';
  return [...digests, new Digest('Content-MD5', 'md5', Buffer.from(md5, encoding))];
}

/** Reads a list such as `sha-256=:base64:, sha-512=:base64:`. The last member of one name counts (RFC 9651, 4.2.2). */
function digestsIn(header: string, list: string): Digest[] {
  const expected = new Map<string, Buffer>();
  for (const member of list.split(',')) {
    const [, name = '', value = ''] = /^\s*([\w-]+)=:?([^:;]*)/.exec(member) ?? [];
    const algorithm = ALGORITHMS.get(name.toLowerCase());
    if (algorithm) expected.set(algorithm, Buffer.from(value, 'base64'));
  }
  return [...expected].map(([algorithm, hash]) => new Digest(header, algorithm, hash));
}
