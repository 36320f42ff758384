// A remote file has up to three descriptions: the app's record (`fromApp`), the origin's answer to HEAD (`fromHead`),
// and the headers that come with the content (`fromGet`). The response is planned from the first two, so the third is
// compared with them before any content is passed on.
import type { Readable } from 'node:stream';
import { FileChangedError } from '../../errors.js';
import { clamped, lengthOf, type ByteRange } from '../../http/range.js';
import { isStrong, isUsableDate, weaken } from '../../http/validators.js';
import { checksummed, wrongChecksum } from '../../streams/checksum.js';
import { contentReader } from '../../streams/from-content.js';
import { bytesReader, exactly, sliced, type Reader } from '../../streams/reader.js';
import { SUGGESTED_NAME, type FileInfo } from '../file-info.js';
import {
  SupersededError,
  type ReadOptions,
  type RelayFacts,
  type Snapshot,
  type SourceScope,
} from '../snapshot.js';
import { OriginRequest, upstreamFailed, type OriginTimeout } from './origin-request.js';
import { RangeRefusedError, type Fetched, type Origin } from './origin.js';
import { ResumingReader } from './resuming-reader.js';

/** A Last-Modified that is younger than this may be merely the time of the response. */
const RECENT_MS = 3000;

/** What all snapshots of one remote file share. */
export interface RemoteSource extends OriginTimeout {
  readonly origin: Origin;
  /** The app's own record of the file. If it has the size, the origin is not asked until a body is needed. */
  readonly fromApp: FileInfo;
}

export class RemoteSnapshot implements Snapshot {
  readonly info: FileInfo;
  readonly relay: RelayFacts | undefined;
  readonly isRemote = true;
  readonly #remote: RemoteSource;
  readonly #takenAt = Date.now();
  readonly #fromHead: FileInfo | undefined;
  /** Without a HEAD, the first GET fixes the version. Further ranges of the download must come from that one. */
  #fromFirstGet: FileInfo | undefined;

  /** `fromHead` is undefined if the origin has not been asked. After a change, it is from the GET that showed it. */
  constructor(remote: RemoteSource, info: FileInfo, fromHead: FileInfo | undefined, relay?: RelayFacts) {
    this.info = info;
    this.relay = relay;
    this.#remote = remote;
    this.#fromHead = fromHead;
  }

  identity(): string | undefined {
    const description = this.#fromHead ?? this.info;
    const version = this.#versionOf(description);
    if (version === undefined) return undefined;
    return JSON.stringify([this.#remote.origin.address, description.size, version]);
  }

  async read(scope: SourceScope, options: ReadOptions): Promise<Reader> {
    const { range } = options;
    const accept = (fromGet: FileInfo): void => this.#acceptVersion(fromGet, options);
    let first: Answer;
    try {
      first = await this.#get(scope, range, accept);
    } catch (error) {
      if (range && this.#meansPastTheEnd(error)) return bytesReader(Buffer.alloc(0));
      throw error;
    }
    // Several responses can be joined only if they name their version. Otherwise the range is taken from the whole file.
    if (range && first.isPartial && this.#versionOf(first.fromGet) === undefined) {
      first.reader.close();
      const whole = await this.#get(scope, undefined, accept);
      first = { ...whole, reader: sliced(whole.reader, range) };
    }
    const reader = this.#withResuming(scope, first, range);
    const { size, crc32 } = first.fromGet;
    // The origin's checksum is that of the whole file, and so says nothing about a range.
    if (range || crc32 === undefined) return reader;
    return checksummed(reader, size, (actual) => {
      if (actual !== crc32) throw wrongChecksum("The origin's file", actual, crc32);
    });
  }

  /** A refused range usually shows that the file has shrunk. If no size was known, it merely starts past the end. */
  #meansPastTheEnd(error: unknown): boolean {
    return error instanceof RangeRefusedError && this.info.size === undefined;
  }

  /** The origin's own description of this version, once it has given one. */
  get #fromOrigin(): FileInfo | undefined {
    return this.#fromHead ?? this.#fromFirstGet;
  }

  /** Makes one GET request. `check` sees its headers, and throws to refuse it. */
  async #get(
    scope: SourceScope,
    range: ByteRange | undefined,
    check: (fromGet: FileInfo) => void,
  ): Promise<Answer> {
    const request = new OriginRequest(this.#remote, scope.signal);
    const fetched = await request.wait(
      this.#remote.origin.fetch(range, this.#fromOrigin?.etag, request.signal),
    );
    const reader = bodyReader(fetched.body, request);
    try {
      check(fetched.info);
      return { ...trimmed(range, fetched, reader), fromGet: fetched.info };
    } catch (error) {
      reader.close();
      throw error;
    }
  }

  /** Lets a read continue over a new connection if its first one drops, or brings only a part. */
  #withResuming(scope: SourceScope, first: Answer, range: ByteRange | undefined): Reader {
    const version = this.#versionOf(first.fromGet);
    const wanted = range ? clamped(range, first.fromGet.size) : wholeRange(first.fromGet);
    // Without a version to insist on, a second connection could continue with other content.
    if (version === undefined || !wanted) {
      if (!first.isPartial) return first.reader;
      first.reader.close();
      throw upstreamFailed(
        'sent only a part of the file, and no size and version by which to ask for the rest',
      );
    }

    const checkSameVersion = (fromGet: FileInfo): void => {
      const isSame = this.#versionOf(fromGet) === version && !isOtherVersion(first.fromGet, fromGet);
      if (!isSame) throw new FileChangedError();
    };
    const reopen = async (rest: ByteRange): Promise<Reader> => {
      try {
        const { reader } = await this.#get(scope, rest, checkSameVersion);
        return reader;
      } catch (error) {
        const mayHaveEnded = first.fromGet.size === undefined && rest.start > wanted.start;
        if (!(error instanceof RangeRefusedError && mayHaveEnded)) throw error;
        // A 416 names no version. Asking for the last byte again shows that the file has ended, and not shrunk.
        const last = await this.#get(scope, { start: rest.start - 1, end: rest.start - 1 }, checkSameVersion);
        last.reader.close();
        return bytesReader(Buffer.alloc(0));
      }
    };
    return new ResumingReader(first.reader, wanted, reopen, this.#remote.origin.stallMs);
  }

  /** Throws unless a GET has the version that this snapshot describes. */
  #acceptVersion(fromGet: FileInfo, options: ReadOptions): void {
    const { fromApp } = this.#remote;
    // A retry would use the same wrong size, so this is a failure and not a change.
    if (contradict(fromApp.size, fromGet.size)) {
      throw upstreamFailed(
        `has ${String(fromGet.size)} bytes, not the ${String(fromApp.size)} that the app gave as "size"`,
      );
    }
    if (this.#hasChanged(fromGet, options)) {
      // If even a retry meets another version, the origin generates its content for each request. The next snapshot
      // then promises no length, ETag or date, because the next GET would contradict them again.
      const fromOrigin = options.allowRegeneration ? withoutVersion(fromGet) : fromGet;
      throw new SupersededError(new RemoteSnapshot(this.#remote, { ...fromOrigin, ...fromApp }, fromOrigin));
    }
    this.#fromFirstGet ??= fromGet;
  }

  #hasChanged(fromGet: FileInfo, { allowRegeneration, ignoreEncoding }: ReadOptions): boolean {
    const earlier = this.#fromOrigin;
    if (earlier) {
      const ignoreDate = allowRegeneration && this.#isCurrentTime(earlier.lastModified);
      return isOtherVersion(earlier, fromGet, { ignoreDate });
    }
    // A bare `open()` has described nothing, so nothing can be wrong.
    if (Object.keys(this.info).length === 0) return false;
    // Only the app has described the file, and its ETag and date are its own. But if it did not know that the content
    // is encoded, the client would get compressed bytes with no Content-Encoding.
    return !ignoreEncoding && contradict(this.info.encoding ?? '', fromGet.encoding);
  }

  /** A strong ETag, or else a date that is as good as one (RFC 9110, 8.8.1). */
  #versionOf({ etag, lastModified }: FileInfo): string | number | undefined {
    if (isStrong(etag)) return etag;
    if (!isUsableDate(lastModified) || this.#isCurrentTime(lastModified)) return undefined;
    return lastModified.getTime();
  }

  // Some origins send the current time as Last-Modified, and a date this recent identifies no version anyway.
  #isCurrentTime(date: Date | undefined): boolean {
    return date !== undefined && date.getTime() > this.#takenAt - RECENT_MS;
  }
}

/** An origin's answer to GET. */
interface Answer {
  readonly reader: Reader;
  /** Whether it ends before the range that was asked for. */
  readonly isPartial: boolean;
  readonly fromGet: FileInfo;
}

function isOtherVersion(earlier: FileInfo, later: FileInfo, { ignoreDate = false } = {}): boolean {
  if (earlier.encoding !== later.encoding || contradict(earlier.size, later.size)) return true;
  // A CDN may weaken the ETag of some responses only.
  if (earlier.etag && later.etag) return weaken(earlier.etag) !== weaken(later.etag);
  if (ignoreDate) return false;
  return contradict(earlier.lastModified?.getTime(), later.lastModified?.getTime());
}

/** Whether both values are known, and differ. */
function contradict<Value>(a: Value | undefined, b: Value | undefined): boolean {
  return a !== undefined && b !== undefined && a !== b;
}

/** The part of a description that stays true when the content is generated again. */
function withoutVersion(info: FileInfo): FileInfo {
  return { contentType: info.contentType, encoding: info.encoding, [SUGGESTED_NAME]: info[SUGGESTED_NAME] };
}

function wholeRange({ size }: FileInfo): ByteRange | undefined {
  return size === undefined ? undefined : { start: 0, end: size - 1 };
}

/** An origin may ignore a range (RFC 9110, 14.2), widen it, or send only its start. This drops what was not asked for. */
function trimmed(asked: ByteRange | undefined, fetched: Fetched, body: Reader): Omit<Answer, 'fromGet'> {
  const given = fetched.range;
  if (!given) return { reader: asked ? sliced(body, asked) : body, isPartial: false };

  const wanted = asked ?? wholeRange(fetched.info) ?? { start: 0, end: Infinity };
  const hasFirstByte = given.start <= wanted.start && wanted.start <= given.end;
  if (!hasFirstByte) throw upstreamFailed('sent another range than was asked for');
  // The next request continues where this body ends, so extra bytes would be taken for the file's own.
  const reader = exactly(body, lengthOf(given));
  const isPartial = given.end < clamped(wanted, fetched.info.size).end;
  const isWider = given.start < wanted.start || given.end > wanted.end;
  if (!isWider) return { reader, isPartial };
  const part = { start: wanted.start - given.start, end: wanted.end - given.start };
  return { reader: sliced(reader, part), isPartial };
}

/** Reads a response body under its request's timeout. */
function bodyReader(body: Readable, request: OriginRequest): Reader {
  const reader = contentReader(body);
  let hasEnded = false;
  return {
    async read() {
      if (hasEnded) return undefined;
      const chunk = await request.wait(reader.read());
      hasEnded = !chunk;
      if (hasEnded) request.finish();
      return chunk;
    },
    close() {
      reader.close();
      if (!hasEnded) request.cancel();
    },
  };
}
