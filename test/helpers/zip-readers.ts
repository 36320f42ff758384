// Real programs that read a ZIP. Each gives an object with the SHA-256 of each entry by its name.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import yauzl from 'yauzl';
import { hashOf } from './files.js';

const JAVA = fileURLToPath(new URL('ReadZip.java', import.meta.url));
const PYTHON = `
import hashlib, sys, zipfile
with zipfile.ZipFile(sys.argv[1]) as archive:
    for entry in archive.infolist():
        print(hashlib.file_digest(archive.open(entry), 'sha256').hexdigest(), entry.filename)`;

const run = (program, args, cwd) =>
  promisify(execFile)(program, args, { cwd, maxBuffer: 2 ** 28, env: { ...process.env, LC_ALL: 'C.UTF-8' } });

async function hashStream(stream) {
  const hash = createHash('sha256');
  await pipeline(stream, hash);
  return hash.digest('hex');
}

const printing =
  (program, ...args) =>
  async (archive) => {
    const lines = (await run(program, [...args, archive])).stdout.split('\n').filter(Boolean);
    return Object.fromEntries(lines.map((line) => [line.slice(65), line.slice(0, 64)]));
  };

/** Runs a shell command on the archive `$1` in an empty folder. A folder is listed only if it is empty. */
const extracting = (command) => async (archive) => {
  const top = await mkdtemp(`${archive}-`);
  try {
    await run('bash', ['-o', 'pipefail', '-c', command, 'bash', archive], top);
    const found = {};
    for (const entry of await readdir(top, { recursive: true, withFileTypes: true })) {
      const path = join(entry.parentPath, entry.name);
      if (entry.isFile()) found[relative(top, path)] = await hashStream(createReadStream(path));
      else if ((await readdir(path)).length === 0) found[`${relative(top, path)}/`] = hashOf('');
    }
    return found;
  } finally {
    await rm(top, { recursive: true });
  }
};

async function readWithYauzl(archive) {
  const zip = await promisify(yauzl.open)(archive, { lazyEntries: true });
  const found = {};
  await new Promise((resolve, reject) => {
    zip.on('end', resolve).on('error', reject).readEntry();
    zip.on('entry', (entry) =>
      promisify(zip.openReadStream.bind(zip))(entry)
        .then(hashStream)
        .then((hash) => ((found[entry.fileName] = hash), zip.readEntry()), reject),
    );
  });
  return found;
}

/** Each reader's Debian packages, and its function. */
export const READERS = {
  unzip: [['unzip'], extracting('unzip -q "$1"')],
  '7z': [['p7zip-full'], extracting('7z x -bso0 -bsp0 "$1"')],
  bsdtar: [['libarchive-tools'], extracting('bsdtar -xf "$1"')],
  // bsdtar stops at the directory, so the rest of the pipe is drained for it.
  'bsdtar from a pipe': [['libarchive-tools'], extracting('cat "$1" | { bsdtar -xf - && cat >/dev/null; }')],
  "Python's zipfile": [['python3'], printing('python3', '-c', PYTHON)],
  "Java's ZipFile": [['default-jdk-headless'], printing('java', JAVA, 'file')],
  "Java's ZipInputStream": [['default-jdk-headless'], printing('java', JAVA, 'stream')],
  yauzl: [[], readWithYauzl],
};
