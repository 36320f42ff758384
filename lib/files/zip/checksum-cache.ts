// Remembers the checksums that this process has computed, so that a resume need not read those entries again.
import { hash } from 'node:crypto';
import type { Snapshot } from '../snapshot.js';

/** The cache has two generations of this size, about 16 MiB in all. When the newer is full, the older is dropped. */
const GENERATION = 100_000;

let newer = new Map<string, number>();
let older = new Map<string, number>();

/** A short key for exactly this content. A custom source has none, because two can share a name and an ETag. */
export function cacheKeyOf(snapshot: Snapshot | undefined): string | undefined {
  const identity = snapshot?.identity?.();
  return identity && hash('sha256', identity, 'buffer').toString('latin1', 0, 16);
}

export function recallChecksum(key: string): number | undefined {
  const crc = newer.get(key) ?? older.get(key);
  if (crc !== undefined) rememberChecksum(key, crc);
  return crc;
}

export function rememberChecksum(key: string, crc: number): void {
  if (newer.size >= GENERATION && !newer.has(key)) {
    older = newer;
    newer = new Map();
  }
  newer.set(key, crc);
}
