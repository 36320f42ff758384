import type { Readable } from 'node:stream';
import type { ByteRange } from '../../http/range.js';
import type { DownloadFile, FileInfo, OpenOptions, StatOptions } from '../download-file.js';
import { FileChangedError } from '../file-changed.js';
import { iterableReader } from '../iterable-reader.js';
import { ReaderStream } from '../reader-stream.js';
import { sliced, type Reader } from '../reader.js';
import { Call, upstreamFailed } from './call.js';

/** The two requests that a file on another machine needs. */
export interface Origin {
  probe(signal: AbortSignal): Promise<FileInfo>;
  /** `etag` is that of the version wanted, if it is known. */
  fetch(range: ByteRange | undefined, etag: string | undefined, signal: AbortSignal): Promise<Fetched>;
}

export interface Fetched {
  /** Of the whole file. */
  readonly info: FileInfo;
  /** What `body` holds, if not the whole file. */
  readonly range: ByteRange | undefined;
  readonly body: Readable;
}

/** What the origin itself said, behind an info that was given out. */
interface Version {
  readonly said: FileInfo;
  readonly isRetry: boolean;
}

/** A file at an origin. Every read is checked against the version that was described. */
export class RemoteFile implements DownloadFile {
  readonly name: string;
  readonly seekable = true;
  readonly #origin: Origin;
  readonly #known: FileInfo;
  readonly #timeoutMs: number;
  readonly #versions = new WeakMap<FileInfo, Version>();

  /** `known` is the app's own record. If it has the size, the origin is not asked until bytes are due. */
  constructor(name: string, origin: Origin, known: FileInfo, timeoutMs = 30_000) {
    this.name = name;
    this.#origin = origin;
    this.#known = Object.fromEntries(Object.entries(known).filter(([, value]) => value !== undefined));
    this.#timeoutMs = timeoutMs;
  }

  async stat({ signal }: StatOptions = {}): Promise<FileInfo> {
    if (this.#known.size !== undefined) return { ...this.#known };
    const call = new Call(this.#timeoutMs, signal);
    const said = await call.wait(this.#origin.probe(call.signal));
    call.finish();
    return this.#describe({ said, isRetry: false });
  }

  async open({ range, info, signal }: OpenOptions = {}): Promise<Readable> {
    const version = info && this.#versionOf(info);
    const call = new Call(this.#timeoutMs, signal);
    const fetched = await call.wait(this.#origin.fetch(range, version?.said.etag, call.signal));
    const reader = bodyReader(fetched.body, call);
    try {
      if (info) this.#check(info, version, fetched.info);
      return new ReaderStream(cutTo(range, fetched.range, reader));
    } catch (error) {
      reader.close();
      throw error;
    }
  }

  #describe(version: Version): FileInfo {
    const info = { ...version.said, ...this.#known };
    this.#versions.set(info, version);
    return info;
  }

  #versionOf(info: FileInfo): Version | undefined {
    // The app's own tag or date means nothing to the origin.
    const isOrigins = Object.keys(this.#known).length === 0;
    return this.#versions.get(info) ?? (isOrigins ? { said: info, isRetry: false } : undefined);
  }

  #check(info: FileInfo, version: Version | undefined, said: FileInfo): void {
    const isRecorded = this.#known.size !== undefined;
    if (isRecorded && differ(info.size, said.size)) {
      throw upstreamFailed(
        `has ${String(said.size)} bytes, not the ${String(info.size)} that the app gave as "size"`,
      );
    }
    if (version ? isOther(version.said, said) : differ(info.encoding ?? '', said.encoding)) {
      // An origin that differs twice makes its content anew each time, and nothing can be promised of it.
      const sure = version?.isRetry ? { contentType: said.contentType, encoding: said.encoding } : said;
      throw new FileChangedError({ file: this, info: this.#describe({ said: sure, isRetry: true }) });
    }
    // Further ranges of this download must be of the same version.
    if (!version) this.#versions.set(info, { said, isRetry: false });
  }
}

function isOther(before: FileInfo, now: FileInfo): boolean {
  if (before.encoding !== now.encoding || differ(before.size, now.size)) return true;
  if (before.etag && now.etag) return before.etag !== now.etag;
  return differ(before.lastModified?.getTime(), now.lastModified?.getTime());
}

function differ<Value>(a: Value | undefined, b: Value | undefined): boolean {
  return a !== undefined && b !== undefined && a !== b;
}

// An origin may ignore a range, or widen it.
function cutTo(wanted: ByteRange | undefined, given: ByteRange | undefined, reader: Reader): Reader {
  if (wanted?.start === given?.start && wanted?.end === given?.end) return reader;
  const { start, end } = given ?? { start: 0, end: Infinity };
  if (!wanted || start > wanted.start || end < wanted.end) {
    throw upstreamFailed('sent another range than was asked for');
  }
  return sliced(reader, { start: wanted.start - start, end: wanted.end - start });
}

function bodyReader(body: Readable, call: Call): Reader {
  const reader = iterableReader(body);
  let ended = false;
  return {
    async read() {
      const chunk = await call.wait(reader.read());
      ended = !chunk;
      if (ended) call.finish();
      return chunk;
    },
    close() {
      reader.close();
      // The AWS SDK may wrap the body in a stream that does not pass `destroy()` on to the socket.
      if (!ended) call.cancel();
    },
  };
}
