// Each TypeScript example of the manual is run as it is printed, apart from its folders and host names.
// The checks of docs/x.md are in pages/x.ts. They share this process, and `-m 'x:*'` runs those of one page.
import { readdir } from 'node:fs/promises';
import test from 'ava';
import { examplesOf, exampleWith, KOA_PAGES } from '../helpers/examples.js';
import { checks, covered, runExample, testedElsewhere } from '../helpers/manual.js';
import { testWith } from '../helpers/programs.js';

// examples.test.ts runs this one, as a program of its own.
testedElsewhere('README.md', 'app.listen');

// AVA wants all tests declared in one turn of the event loop, so the pages only list their checks.
for (const name of await readdir(new URL('pages', import.meta.url))) {
  if (name.endsWith('.ts')) await import(`./pages/${name}`);
}

for (const { title, page, marker, check, packages } of checks) {
  testWith(...packages)(title, async (t) => {
    const code = await exampleWith(page, marker);
    await check(t, (options) => runExample(t, code, options));
  });
}

test('no example is left out', async (t) => {
  for (const page of KOA_PAGES) {
    const run = await Promise.all(covered.filter(([of]) => of === page).map((one) => exampleWith(...one)));
    t.deepEqual([...new Set(run)].sort(), (await examplesOf(page)).sort(), page);
  }
});
