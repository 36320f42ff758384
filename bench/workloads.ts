import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export const MANY = 20_000;

const csv = (): string =>
  Array.from(
    { length: 40_000 },
    (_, at) => `${at},customer ${at % 977},${(Math.random() * 1e4).toFixed(2)},2026-01-${at % 28},open\n`,
  ).join('');

/** How many files each folder has, and their content. */
const FOLDERS = {
  many: [MANY, () => randomBytes(4096)],
  stored: [50, () => randomBytes(10_000_000)],
  csv: [40, csv],
  tiny: [100_000, () => randomBytes(100)],
} as const;

export async function makeFiles(root: string, folder: keyof typeof FOLDERS): Promise<void> {
  if (existsSync(join(root, folder))) return;
  const [count, content] = FOLDERS[folder];
  mkdirSync(join(root, folder));
  for (let at = 0; at < count; at++) {
    writeFileSync(join(root, folder, `${at}.${folder === 'csv' ? 'csv' : 'bin'}`), content());
  }
  // Files that were written moments ago are never cached.
  await sleep(2000);
}

/** Reads a file or a folder, because some virtual machines drop idle pages from the page cache. */
export function warm(root: string, name: string): Promise<void> {
  const path = join(root, name);
  for (const file of name.includes('.') ? [''] : readdirSync(path)) readFileSync(join(path, file));
  return Promise.resolve();
}
