import type { Readable } from 'node:stream';
import type { ByteRange } from '../../http/range.js';
import { isStrong } from '../../http/validators.js';
import { contentReader } from '../../streams/content.js';
import { sliced, type Reader } from '../../streams/reader.js';
import { BuiltInFile, SNAPSHOT } from '../built-in-file.js';
import type { FileInfo } from '../metadata.js';
import {
  SupersededError,
  type Intent,
  type ReadOptions,
  type Snapshot,
  type SourceScope,
} from '../snapshot.js';
import { Call, upstreamFailed } from './call.js';

/** The two requests that a file on another machine needs. */
export interface Origin {
  /** Text that tells this file from every other, including the credentials that it is fetched with. */
  readonly address: string;
  probe(signal: AbortSignal): Promise<Probed>;
  /** `etag` is that of the wanted version, if it is known. */
  fetch(range: ByteRange | undefined, etag: string | undefined, signal: AbortSignal): Promise<Fetched>;
}

export type Probed = Pick<Snapshot, 'info' | 'location'>;

export interface Fetched {
  /** Describes the whole file. */
  readonly info: FileInfo;
  /** What `body` holds, if that is not the whole file. */
  readonly range: ByteRange | undefined;
  readonly body: Readable;
}

const RECENT_MS = 3000;

interface Settings {
  readonly origin: Origin;
  /** The app's own record of the file. If it has the size, the origin is not asked until a body is needed. */
  readonly known: FileInfo;
  readonly timeoutMs: number;
}

/** A file on another server. Every response is checked against the version that was described. */
export class RemoteFile extends BuiltInFile {
  readonly name: string;
  /** Ranges always work. If the origin ignores one, the bytes before it are skipped. */
  readonly seekable = true;
  readonly #settings: Settings;

  /** @internal */
  constructor(name: string, origin: Origin, known: FileInfo, timeoutMs = 30_000) {
    super();
    this.name = name;
    const given = Object.fromEntries(Object.entries(known).filter(([, value]) => value !== undefined));
    this.#settings = { origin, known: given, timeoutMs };
  }

  /** The metadata that is known without a request. @internal */
  get known(): FileInfo {
    return this.#settings.known;
  }

  /** @internal */
  async [SNAPSHOT](scope: SourceScope, { expected, mustExist }: Intent): Promise<Snapshot> {
    const settings = this.#settings;
    const { origin, known, timeoutMs } = settings;
    if (expected) {
      // The app's own ETag or date means nothing to the origin.
      const isOrigins = Object.keys(known).length === 0 && Object.keys(expected).length > 0;
      return new RemoteSnapshot(settings, expected, isOrigins ? expected : undefined);
    }
    if (known.size !== undefined && !mustExist) return new RemoteSnapshot(settings, known, undefined);
    const call = new Call(timeoutMs, scope.signal);
    const { info, location } = await call.wait(origin.probe(call.signal));
    call.finish();
    return Object.assign(new RemoteSnapshot(settings, { ...info, ...known }, info), { location });
  }
}

class RemoteSnapshot implements Snapshot {
  readonly info: FileInfo;
  readonly isRemote = true;
  readonly #takenAt = Date.now();
  /** The origin's description at the time of the snapshot, or else the app's. */
  readonly #described: FileInfo;
  readonly #settings: Settings;
  /** What the origin itself has said about this version, if it has been asked. */
  #said: FileInfo | undefined;

  constructor(settings: Settings, info: FileInfo, said: FileInfo | undefined) {
    this.info = info;
    this.#settings = settings;
    this.#said = said;
    this.#described = said ?? info;
  }

  identity(): string | undefined {
    const { size, etag, lastModified } = this.#described;
    const version = isStrong(etag)
      ? etag
      : this.#isCurrentTime(lastModified)
        ? undefined
        : lastModified?.getTime();
    return version === undefined ? undefined : JSON.stringify([this.#settings.origin.address, size, version]);
  }

  // Some origins send the current time as Last-Modified, and a date this recent identifies no version anyway.
  #isCurrentTime(date: Date | undefined): boolean {
    return date !== undefined && date.getTime() > this.#takenAt - RECENT_MS;
  }

  async read(scope: SourceScope, { range, isLastChance = false }: ReadOptions): Promise<Reader> {
    const { origin, timeoutMs } = this.#settings;
    const call = new Call(timeoutMs, scope.signal);
    const fetched = await call.wait(origin.fetch(range, this.#said?.etag, call.signal));
    const reader = bodyReader(fetched.body, call);
    try {
      this.#checkVersion(fetched.info, isLastChance);
      return trimmed(range, fetched.range, reader);
    } catch (error) {
      reader.close();
      throw error;
    }
  }

  #checkVersion(now: FileInfo, isLastChance: boolean): void {
    const { known } = this.#settings;
    if (differ(known.size, now.size)) {
      throw upstreamFailed(
        `has ${String(now.size)} bytes, not the ${String(known.size)} that the app gave as "size"`,
      );
    }
    const isDescribed = Object.keys(this.info).length > 0;
    if (
      this.#said
        ? isOther(this.#said, now, isLastChance && this.#isCurrentTime(this.#said.lastModified))
        : isDescribed && differ(this.info.encoding ?? '', now.encoding)
    ) {
      // An origin that differs twice generates its content each time, so no length or ETag can be promised.
      const said = isLastChance ? { contentType: now.contentType, encoding: now.encoding } : now;
      throw new SupersededError(new RemoteSnapshot(this.#settings, { ...said, ...known }, said));
    }
    // Further ranges of this download must come from the same version.
    this.#said ??= now;
  }
}

function isOther(before: FileInfo, now: FileInfo, ignoresDate: boolean): boolean {
  if (before.encoding !== now.encoding || differ(before.size, now.size)) return true;
  if (before.etag && now.etag) return before.etag !== now.etag;
  return !ignoresDate && differ(before.lastModified?.getTime(), now.lastModified?.getTime());
}

function differ<Value>(a: Value | undefined, b: Value | undefined): boolean {
  return a !== undefined && b !== undefined && a !== b;
}

// An origin may ignore a range, or widen it.
function trimmed(wanted: ByteRange | undefined, given: ByteRange | undefined, reader: Reader): Reader {
  if (wanted?.start === given?.start && wanted?.end === given?.end) return reader;
  const { start, end } = given ?? { start: 0, end: Infinity };
  if (!wanted || start > wanted.start || end < wanted.end) {
    throw upstreamFailed('sent another range than was asked for');
  }
  return sliced(reader, { start: wanted.start - start, end: wanted.end - start });
}

function bodyReader(body: Readable, call: Call): Reader {
  const reader = contentReader(body);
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
