import { execFileSync } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { folder } from './files.js';

const READ = `
import hashlib, json, sys, zipfile
with zipfile.ZipFile(sys.argv[1]) as archive:
    print(json.dumps([[entry.filename, hashlib.sha256(archive.read(entry)).hexdigest()] for entry in archive.infolist()]))`;

/** The name and hash of each entry, as Python reads them, once `unzip -t` has passed the archive. */
export async function unzipped(t, bytes) {
  const path = join(await folder(t), 'a.zip');
  await writeFile(path, bytes);
  const entries = JSON.parse(execFileSync('python3', ['-c', READ, path], { maxBuffer: 2 ** 28 }));
  // unzip calls an empty archive a fault.
  if (entries.length > 0) execFileSync('unzip', ['-tqq', path]);
  return entries;
}
