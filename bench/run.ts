// npm run bench [-- small many large handoff stalled huge zip]. Needs wrk and nginx.
import { randomBytes } from 'node:crypto';
import { chmod, mkdir, mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { huge, stalled, zip } from './memory.js';
import { handoff, large, MANY, many, small } from './speed.js';

const PARTS = new Map(Object.entries({ small, many, large, handoff, stalled, huge, zip }));

const chosen = process.argv.length > 2 ? process.argv.slice(2) : [...PARTS.keys()];
const unknown = chosen.find((name) => !PARTS.has(name));
if (unknown) throw new Error(`There is no part "${unknown}"; the parts are ${[...PARTS.keys()].join(', ')}`);

const root = await realpath(await mkdtemp(join(tmpdir(), 'koa-downloadview-bench-')));
try {
  await chmod(root, 0o755);
  await writeFile(join(root, 'small.bin'), randomBytes(4096));
  await writeFile(join(root, 'large.bin'), randomBytes(64 * 1024 * 1024));
  await mkdir(join(root, 'many'));
  if (chosen.includes('many') || chosen.includes('zip')) {
    for (let number = 0; number < MANY; number++) {
      await writeFile(join(root, 'many', `${number}.bin`), randomBytes(4096));
    }
  }
  console.log(
    `Node ${process.version} on ${cpus().length} cores of ${cpus()[0]?.model ?? 'an unknown processor'}`,
  );
  for (const name of chosen) await PARTS.get(name)?.(root);
} finally {
  await rm(root, { recursive: true });
}
