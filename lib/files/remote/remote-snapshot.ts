import type { Readable } from 'node:stream';
import { FileChangedError } from '../../errors.js';
import type { ByteRange } from '../../http/range.js';
import { isStrong, isUsableDate, weaken } from '../../http/validators.js';
import { checksummed, wrongChecksum } from '../../streams/checksum.js';
import { contentReader } from '../../streams/from-content.js';
import { sliced, type Reader } from '../../streams/reader.js';
import { SUGGESTED_NAME, type FileInfo } from '../file-info.js';
import { SupersededError, type ReadOptions, type Snapshot, type SourceScope } from '../snapshot.js';
import { Call, upstreamFailed, type Patience } from './origin-request.js';
import type { Origin } from './origin.js';
import { ResumingReader } from './resuming-reader.js';

const RECENT_MS = 3000;

export interface Remote extends Patience {
  readonly origin: Origin;
  /** The app's own record of the file. If it has the size, the origin is not asked until a body is needed. */
  readonly known: FileInfo;
}

export class RemoteSnapshot implements Snapshot {
  readonly info: FileInfo;
  readonly isRemote = true;
  readonly #remote: Remote;
  readonly #takenAt = Date.now();
  /** The origin's description at the time of the snapshot, or else the app's. */
  readonly #described: FileInfo;
  /** What the origin itself has said about this version, once it has been asked. */
  #said: FileInfo | undefined;

  constructor(remote: Remote, info: FileInfo, said: FileInfo | undefined) {
    this.info = info;
    this.#remote = remote;
    this.#described = said ?? info;
    this.#said = said;
  }

  identity(): string | undefined {
    const version = this.#versionOf(this.#described);
    return version === undefined
      ? undefined
      : JSON.stringify([this.#remote.origin.address, this.#described.size, version]);
  }

  async read(scope: SourceScope, { range, allowRegeneration = false }: ReadOptions): Promise<Reader> {
    const { reader, info } = await this.#fetch(scope, range, (now) =>
      this.#checkVersion(now, allowRegeneration),
    );
    const resuming = this.#resuming(scope, reader, info, range);
    const { size, crc32 } = info;
    if (range || crc32 === undefined) return resuming;
    return checksummed(resuming, size, (actual) => {
      if (actual !== crc32) throw wrongChecksum("The origin's file", actual, crc32);
    });
  }

  #resuming(scope: SourceScope, reader: Reader, info: FileInfo, range: ByteRange | undefined): Reader {
    const version = this.#versionOf(info);
    const whole = range ?? (info.size === undefined ? undefined : { start: 0, end: info.size - 1 });
    // Without a version to insist on, a second connection could continue with other content.
    if (version === undefined || !whole) return reader;
    const checkSame = (now: FileInfo): void => {
      if (this.#versionOf(now) !== version || isOther(info, now, false)) throw new FileChangedError();
    };
    const reopen = async (rest: ByteRange): Promise<Reader> =>
      (await this.#fetch(scope, rest, checkSame)).reader;
    return new ResumingReader(reader, whole, reopen, this.#remote.origin.stallMs);
  }

  async #fetch(
    scope: SourceScope,
    range: ByteRange | undefined,
    check: (now: FileInfo) => void,
  ): Promise<{ reader: Reader; info: FileInfo }> {
    const call = new Call(this.#remote, scope.signal);
    const fetched = await call.wait(this.#remote.origin.fetch(range, this.#said?.etag, call.signal));
    const reader = bodyReader(fetched.body, call);
    try {
      check(fetched.info);
      return { reader: trimmed(range, fetched.range, reader), info: fetched.info };
    } catch (error) {
      reader.close();
      throw error;
    }
  }

  #checkVersion(now: FileInfo, allowRegeneration: boolean): void {
    const { known } = this.#remote;
    if (differ(known.size, now.size)) {
      throw upstreamFailed(
        `has ${String(now.size)} bytes, not the ${String(known.size)} that the app gave as "size"`,
      );
    }
    const hasChanged = this.#said
      ? isOther(this.#said, now, allowRegeneration && this.#isCurrentTime(this.#said.lastModified))
      : Object.keys(this.info).length > 0 && differ(this.info.encoding ?? '', now.encoding);
    if (hasChanged) {
      // An origin that differs twice generates its content each time, so no length or ETag can be promised.
      const { contentType, encoding, [SUGGESTED_NAME]: name } = now;
      const said = allowRegeneration ? { contentType, encoding, [SUGGESTED_NAME]: name } : now;
      throw new SupersededError(new RemoteSnapshot(this.#remote, { ...said, ...known }, said));
    }
    // Further ranges of this download must come from the same version.
    this.#said ??= now;
  }

  /** A strong validator (RFC 9110, 8.8.1), if there is one. */
  #versionOf({ etag, lastModified }: FileInfo): string | number | undefined {
    if (isStrong(etag)) return etag;
    return isUsableDate(lastModified) && !this.#isCurrentTime(lastModified)
      ? lastModified.getTime()
      : undefined;
  }

  // Some origins send the current time as Last-Modified, and a date this recent identifies no version anyway.
  #isCurrentTime(date: Date | undefined): boolean {
    return date !== undefined && date.getTime() > this.#takenAt - RECENT_MS;
  }
}

function isOther(before: FileInfo, now: FileInfo, ignoresDate: boolean): boolean {
  if (before.encoding !== now.encoding || differ(before.size, now.size)) return true;
  // A CDN may weaken the ETag of some responses only.
  if (before.etag && now.etag) return weaken(before.etag) !== weaken(now.etag);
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
  let hasEnded = false;
  return {
    async read() {
      const chunk = hasEnded ? undefined : await call.wait(reader.read());
      hasEnded = !chunk;
      if (hasEnded) call.finish();
      return chunk;
    },
    close() {
      reader.close();
      if (!hasEnded) call.cancel();
    },
  };
}
