import { createCipheriv, createHash } from 'node:crypto';
import { readdirSync, readlinkSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';

/** Bytes that look random, and are the same for the same seed. */
export function noise(length, seed = 'seed') {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

export const hashOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** A folder that a reverse proxy's user can read. The caller removes it. */
export async function newFolder(files = {}) {
  const root = await realpath(await mkdtemp(join(tmpdir(), 'koa-downloadview-test-')));
  await chmod(root, 0o755);
  for (const [name, content] of Object.entries(files)) {
    await mkdir(dirname(join(root, name)), { recursive: true });
    await writeFile(join(root, name), content);
  }
  return root;
}

/** A folder of files that lasts until the test ends. */
export async function folder(t, files = {}) {
  const root = await newFolder(files);
  t.teardown(() => rm(root, { recursive: true, force: true }));
  return root;
}

/** How many files below `root` this process has open. */
export function descriptorsIn(root) {
  if (process.platform !== 'linux') return 0;
  const target = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return '';
    }
  };
  return readdirSync('/proc/self/fd').filter((fd) => target(fd).startsWith(root)).length;
}

export const MODIFIED = new Date('2024-05-06T07:08:09.500Z');

/** A file source as a user would write one, which notes what is asked of it. */
export function plainFile(content = '0123456789', { info = {}, ...fields } = {}) {
  const bytes = Buffer.from(content);
  const file = {
    name: 'digits.txt',
    seekable: true,
    stats: 0,
    opened: [],
    async stat() {
      file.stats++;
      return { size: bytes.length, etag: '"v1"', lastModified: MODIFIED, ...info };
    },
    async open({ range } = {}) {
      const stream = Readable.from([range ? bytes.subarray(range.start, range.end + 1) : bytes]);
      file.opened.push(stream);
      return stream;
    },
    ...fields,
  };
  return file;
}

/** Names that break one server or another. Each file's content is its own name. */
export const AWKWARD_NAMES = [
  'a b.txt',
  'a%20b.txt',
  'a%2Fb.txt',
  'Report90%.pdf',
  'a+b.txt',
  'what',
  'what?.pdf',
  'a#b.txt',
  'a&b;c,d.txt',
  'say "hi".txt',
  'back\\slash.txt',
  "star*[1]'(x)!.txt",
  'caf\u00e9.txt',
  'cafe\u0301.txt',
  'Договор.odt',
  '報告.pdf',
  '😀.png',
  '.leading',
  'trailing.',
  'a..b',
  'space',
  'space ',
  'new_line.txt',
  'new\nline.txt',
  'tab\there.txt',
  '{x}.txt',
  '{http.request.host}.txt',
  '$uri',
  'index.html',
];

export const AWKWARD_FILES = Object.fromEntries(AWKWARD_NAMES.map((name) => [name, `I am <${name}>`]));

/** What a name is saved as: no file name holds a separator or a control character. */
export const nameOnSaving = (name) => name.replace(/[\\\n\t]/g, '_');
