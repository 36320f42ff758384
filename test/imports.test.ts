import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import test from 'ava';
import ts from 'typescript';

// A folder may import from itself and from those before it. Files at the top of lib/ are '.', or entry points.
const ORDER = [
  '.',
  'http',
  'streams',
  'files',
  'storage',
  'response',
  'koa',
  'views',
  'offload',
  'links',
  'deploy',
  'testing',
];
const ENTRY_POINTS = ['index.ts', 's3.ts', 'deploy.ts', 'testing.ts', 'bin.ts'];

const rankOf = (file) =>
  ENTRY_POINTS.includes(file) ? ORDER.length : ORDER.indexOf(file.includes('/') ? file.split('/')[0] : '.');

const FILES = readdirSync('lib', { recursive: true }).filter((file) => file.endsWith('.ts'));
const textOf = (file) => readFileSync(`lib/${file}`, 'utf8');

/** What each file imports, types included. */
const IMPORTS = new Map(
  FILES.map((file) => [
    file,
    ts
      .preProcessFile(textOf(file))
      .importedFiles.map(({ fileName }) =>
        fileName.startsWith('.') ? posix.join(posix.dirname(file), fileName).replace(/js$/, 'ts') : fileName,
      ),
  ]),
);

/** The names that a file declares and exports. A re-export declares nothing. */
function exportsOf(file) {
  const { statements } = ts.createSourceFile(file, textOf(file), ts.ScriptTarget.Latest);
  return statements
    .filter(({ modifiers }) => modifiers?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword))
    .flatMap((statement) => statement.declarationList?.declarations ?? [statement])
    .map(({ name }) => name.text);
}

/** The names that more than one file has, each with those files. */
function duplicates(namesOf) {
  const owners = new Map();
  for (const file of FILES) {
    for (const name of new Set(namesOf(file))) owners.set(name, [...(owners.get(name) ?? []), file]);
  }
  return [...owners].filter(([, files]) => files.length > 1);
}

test('imports follow the order of the folders, and only the later ones know Koa', (t) => {
  for (const [file, imports] of IMPORTS) {
    t.not(rankOf(file), -1, `${file} is in an unknown folder`);
    const tooLate = imports.filter((name) =>
      name === 'koa' ? rankOf(file) < ORDER.indexOf('koa') : IMPORTS.has(name) && rankOf(name) > rankOf(file),
    );
    t.deepEqual(tooLate, [], file);
  }
});

test('there are no import cycles', (t) => {
  const done = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) return t.fail([...path, file].join(' -> '));
    if (!done.has(file)) for (const next of IMPORTS.get(file) ?? []) visit(next, [...path, file]);
    done.add(file);
  };
  for (const entry of ENTRY_POINTS) visit(entry, []);
  t.deepEqual(
    [...IMPORTS.keys()].filter((file) => !done.has(file)),
    [],
    'no entry point reaches these',
  );
});

test('no two files have the same name', (t) => {
  t.deepEqual(
    duplicates((file) => [posix.basename(file)]),
    [],
  );
});

test('no two files export the same name', (t) => {
  t.deepEqual(duplicates(exportsOf), []);
});

test('only an entry point lies beside a folder of its own name', (t) => {
  const hasFolder = (file) => existsSync(`lib/${file.replace(/\.ts$/, '')}`);
  t.deepEqual(
    FILES.filter((file) => hasFolder(file) && !ENTRY_POINTS.includes(file)),
    [],
  );
});
