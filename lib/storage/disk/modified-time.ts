// A file's ETag comes from its path, size and mtime, and the clock of a file system ticks only every few milliseconds.
// Two versions of one key could then share an ETag, and a client would keep the old one, or resume it with the new.
import { randomInt } from 'node:crypto';
import fs from 'node:fs/promises';
import { ignore } from '../../errors.js';

/** The steps in which file systems store a time: most are finer than the first, and FAT has the last. */
const RESOLUTIONS_MS = [1, 10, 1000, 2000];
/** Setting a time may round it by a microsecond, so the slots of a millisecond are two apart. */
const SLOTS = 500;

// Simultaneous saves cannot see each other's drafts. In one process they take turns at the slots, and other
// processes start elsewhere.
let slot = randomInt(SLOTS);

/** Gives a draft an mtime of its own, later than that of the file at `replaced`, if there is one. */
export async function setDistinctTime(draft: string, replaced?: string): Promise<void> {
  slot = (slot + 1) % SLOTS;
  const fractionMs = slot / SLOTS;
  const setTime = async (ms: number): Promise<number> => {
    const seconds = (Math.floor(ms) + fractionMs) / 1000;
    await fs.utimes(draft, seconds, seconds);
    return (await fs.stat(draft)).mtimeMs;
  };

  let time = await setTime((await fs.stat(draft)).mtimeMs);
  const old = replaced === undefined ? undefined : await fs.lstat(replaced).catch(ignore);
  for (const stepMs of RESOLUTIONS_MS) {
    if (!old || time > old.mtimeMs) return;
    time = await setTime(old.mtimeMs + stepMs);
  }
}
