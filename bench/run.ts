// npm run bench [-- small medium many large rows remote offload stalled huge zip zip-scale]. Needs wrk and nginx.
import { randomBytes } from 'node:crypto';
import { chmod, mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { huge, stalled } from './memory.js';
import { large, many, medium, offload, remote, rows, small } from './speed.js';
import { zip, zipScale } from './zip.js';

const PARTS = new Map<string, (root: string) => Promise<void>>(
  Object.entries({
    small,
    medium,
    many,
    large,
    rows,
    remote,
    offload,
    stalled,
    huge,
    zip,
    'zip-scale': zipScale,
  }),
);

const chosen =
  process.argv.length > 2
    ? process.argv.slice(2).map((name) => (name === 'handoff' ? 'offload' : name))
    : [...PARTS.keys()];
const unknown = chosen.find((name) => !PARTS.has(name));
if (unknown) throw new Error(`There is no part "${unknown}"; the parts are ${[...PARTS.keys()].join(', ')}`);

const root = await realpath(await mkdtemp(join(tmpdir(), 'koa-downloadview-bench-')));
try {
  await chmod(root, 0o755);
  await writeFile(join(root, 'small.bin'), randomBytes(4096));
  await writeFile(join(root, 'large.bin'), randomBytes(64 * 1024 * 1024));
  await writeFile(join(root, 'medium.bin'), randomBytes(256 * 1024));
  console.log(
    `Node ${process.version} on ${cpus().length} cores of ${cpus()[0]?.model ?? 'an unknown processor'}`,
  );
  for (const name of chosen) await PARTS.get(name)?.(root);
} finally {
  await rm(root, { recursive: true });
}
