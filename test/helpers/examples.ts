import { spawnSync } from 'node:child_process';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

/** The TypeScript examples of a page. */
export async function examplesOf(page) {
  return [...(await readFile(page, 'utf8')).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
}

/** A folder inside the package, where its name and its dev dependencies can be imported. */
export async function examplesFolder(t) {
  const folder = resolve(await mkdtemp('.examples-'));
  t.teardown(() => rm(folder, { recursive: true }));
  return folder;
}

/** Runs the example that holds `marker` against the source, and gives its exports. */
export async function importExample(t, page, marker) {
  const code = (await examplesOf(page)).find((example) => example.includes(marker));
  const file = join(await examplesFolder(t), 'example.ts');
  await writeFile(file, code.replace("'koa-downloadview'", "'../lib/index.js'"));
  return import(pathToFileURL(file));
}

/** Type-checks files as a user's strict project would. */
export function compile(...files) {
  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target esnext --types node';
  return spawnSync(process.execPath, ['node_modules/typescript/bin/tsc', ...flags.split(' '), ...files], {
    encoding: 'utf8',
  });
}
