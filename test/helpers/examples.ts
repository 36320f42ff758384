import { spawnSync } from 'node:child_process';
import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

export const PAGES = [
  'README.md',
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  'SECURITY.md',
  ...(await readdir('docs')).filter((name) => name.endsWith('.md')).map((name) => `docs/${name}`),
];

/** The examples of docs/frameworks.md need packages of their own, so .ci/frameworks compiles and runs them. */
export const KOA_PAGES = PAGES.filter((page) => page !== 'docs/frameworks.md');

/** The anchor of a heading, which is given without its leading `#`. */
export function anchorOf(heading) {
  const words = heading.toLowerCase().replace(/[^\w -]/g, '');
  return words.replaceAll(' ', '-');
}

/** The code blocks of Markdown text in one language. */
export function blocksOf(text, language) {
  const blocks = text.matchAll(/^```(\w+)\n(.*?)^```/gms);
  return [...blocks].filter((block) => block[1] === language).map((block) => block[2]);
}

/** The examples of a page in one language. */
export async function examplesOf(page, language = 'ts') {
  return blocksOf(await readFile(page, 'utf8'), language);
}

export async function exampleWith(page, marker, language = 'ts') {
  return (await examplesOf(page, language)).find((example) => example.includes(marker));
}

/** A folder inside the package, where its name and its dev dependencies can be imported. */
export async function examplesFolder(t, parent = '.') {
  const folder = resolve(await mkdtemp(join(parent, '.examples-')));
  t.teardown(() => rm(folder, { recursive: true }));
  return folder;
}

/** Runs the example that holds `marker` against the source, and gives its exports. */
export async function importExample(t, page, marker) {
  const code = await exampleWith(page, marker);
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
