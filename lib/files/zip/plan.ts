import { createHash } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { isStrong } from '../../http/validators.js';
import type { FileSource } from '../download-file.js';
import type { FileInfo } from '../metadata.js';
import type { Snapshot } from '../snapshot.js';
import { takeSnapshot } from '../take-snapshot.js';
import { entryNames } from './entry-names.js';
import { centralHeader, dataDescriptor, endRecords, localHeader, type Member } from './records.js';

/** One version of one entry. */
export interface PlannedEntry extends Member {
  readonly file: FileSource;
  readonly info: FileInfo;
  readonly snapshot: Snapshot;
  /** Kept once it is known, so that several ranges of one request do not each read everything. */
  crc?: number;
}

/** An archive before any of its content is read. */
export interface Plan {
  readonly entries: readonly PlannedEntry[];
  /** Both are unknown if the size of any entry is. */
  readonly size?: number;
  readonly directoryOffset?: number;
  readonly etag: string | undefined;
}

/** How many entries are worked on before other requests get a turn. */
export const BATCH = 500;

const STATS_AT_ONCE = 16;

// An archive has no Content-Encoding, so the name has to say it.
const ENCODED: Readonly<Record<string, string>> = { gzip: '.gz', br: '.br', zstd: '.zst' };

type Source = Readonly<{ file: FileSource; name: string }>;

export async function planArchive(
  sources: readonly Source[],
  signal: AbortSignal | undefined,
): Promise<Plan> {
  const found = await statAll(sources, signal);
  const names = entryNames(
    found.map(({ name, info }) => withEnding(name, ENCODED[info.encoding ?? ''] ?? '')),
  );
  const entries = found.map(({ file, info, snapshot }, at) => {
    return { file, info, snapshot, name: names[at] ?? '', size: info.size, modified: info.lastModified };
  });
  return { entries, etag: etagOf(entries), ...(await measure(entries)) };
}

function withEnding(name: string, ending: string): string {
  return name.endsWith(ending) ? name : name + ending;
}

async function statAll(
  sources: readonly Source[],
  signal: AbortSignal | undefined,
): Promise<(Source & { info: FileInfo; snapshot: Snapshot })[]> {
  const found: (Source & { info: FileInfo; snapshot: Snapshot })[] = [];
  if (signal) setMaxListeners(0, signal);
  // The workers share one generator, which the first of them to fail ends for all.
  const queue = (function* () {
    yield* sources.entries();
  })();
  const work = async (): Promise<void> => {
    for (const [at, entry] of queue) {
      signal?.throwIfAborted();
      const snapshot = await takeSnapshot(entry.file, { signal }, {});
      found[at] = { ...entry, snapshot, info: snapshot.info };
      if (at % BATCH >= BATCH - STATS_AT_ONCE) await setImmediate();
    }
  };
  await Promise.all(Array.from({ length: STATS_AT_ONCE }, work));
  return found;
}

// With an entry that could change unnoticed, a tag would let a client join two archives.
function etagOf(entries: readonly PlannedEntry[]): string | undefined {
  const hash = createHash('sha256');
  for (const { name, size, modified, info } of entries) {
    if (!isStrong(info.etag) && !modified) return undefined;
    hash.update(JSON.stringify([name, size, modified?.getTime(), info.etag]));
  }
  return `"zip-${hash.digest('base64url').slice(0, 27)}"`;
}

async function measure(entries: readonly Member[]): Promise<Pick<Plan, 'size' | 'directoryOffset'>> {
  let offset = 0;
  let directory = 0;
  for (const [at, { name, modified, size }] of entries.entries()) {
    if (size === undefined) return {};
    const written = { name, modified, size, offset, crc: 0 };
    directory += centralHeader(written).length;
    offset += localHeader(written).length + size + dataDescriptor(written).length;
    if (at % BATCH === BATCH - 1) await setImmediate();
  }
  return {
    directoryOffset: offset,
    size: offset + directory + endRecords(entries.length, directory, offset).length,
  };
}
