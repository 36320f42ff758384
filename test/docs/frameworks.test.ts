// .ci/frameworks compiles and runs the apps. This holds the manual to their sources.
import { readdir, readFile } from 'node:fs/promises';
import test from 'ava';

const page = await readFile('docs/frameworks.md', 'utf8');
const sections = page.split(/^## /m).map((text) => ({ app: text.split('\n')[0].toLowerCase(), text }));
const apps = (await readdir('test/frameworks/', { withFileTypes: true }))
  .filter((entry) => entry.isDirectory() && !['previous', 'node_modules'].includes(entry.name))
  .map((entry) => entry.name);

const examplesIn = (text) => [...text.matchAll(/^```ts\n(.*?)^```/gms)].map((block) => block[1]);

for (const app of apps) {
  test(`each example for ${app} is a file of its app`, async (t) => {
    const examples = examplesIn(sections.find((section) => section.app === app).text);
    t.not(examples.length, 0);
    for (const example of examples) {
      const [, name, code] = /^\/\/ (\S+)\n(.*)/s.exec(example);
      t.is(code, await readFile(`test/frameworks/${app}/${name}`, 'utf8'));
    }
  });
}

test('no TypeScript example stands outside the section of an app', (t) => {
  const others = sections.filter(({ app }) => !apps.includes(app));
  t.deepEqual(
    others.flatMap(({ text }) => examplesIn(text)),
    [],
  );
});

test('no app needs a cast, or silences the compiler', async (t) => {
  for (const app of apps) {
    const names = await readdir(`test/frameworks/${app}`, { recursive: true });
    for (const name of names.filter((name) => name.endsWith('.ts'))) {
      const source = await readFile(`test/frameworks/${app}/${name}`, 'utf8');
      const code = source.replace(/^import .*|^ *\/\/ (?!@ts-).*/gm, '');
      t.notRegex(code, /\b(?:as|any)\b|@ts-/, `${app}/${name}`);
    }
  }
});
