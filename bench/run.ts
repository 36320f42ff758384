// npm run bench [-- part ...], with the names in PARTS. Needs wrk, nginx, curl, openssl and zip.
// ROUNDS and SECONDS_EACH set the length of a run. MALLOC=raised raises glibc's thresholds for every contender.
import { randomBytes } from 'node:crypto';
import { chmod, mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { curl } from './load.js';
import { huge, stalled } from './memory.js';
import { ALLOCATOR } from './processes.js';
import { smallSave } from './saving.js';
import { encrypted, large, many, medium, offload, remote, rows, small } from './speed.js';
import { zipMemory } from './zip-memory.js';
import { zip, zipMany, zipRemote, zipScale } from './zip.js';

const PARTS = new Map<string, (root: string) => Promise<void>>(
  Object.entries({
    small,
    medium,
    many: (root: string) => many(root, 32),
    'many-2': (root: string) => many(root, 2),
    large,
    'large-curl': (root: string) => large(root, curl(root)),
    https: (root: string) => encrypted(root, 'https'),
    http2: (root: string) => encrypted(root, 'http2'),
    rows,
    'rows-curl': (root: string) => rows(root, curl(root)),
    remote,
    offload,
    save: smallSave,
    stalled,
    huge,
    zip,
    'zip-remote': zipRemote,
    'zip-many': zipMany,
    'zip-scale': zipScale,
    'zip-memory': zipMemory,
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
  for (const [name, value] of Object.entries(ALLOCATOR)) console.log(`${name}=${String(value)}`);
  for (const name of chosen) {
    console.log(`\n# ${name}`);
    await PARTS.get(name)?.(root);
  }
} finally {
  await rm(root, { recursive: true });
}
