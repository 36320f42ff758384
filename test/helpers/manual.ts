// Runs an example of the manual inside the app that the manual takes for granted (see docs/surroundings.d.ts).
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import Router from '@koa/router';
import Koa from 'koa';
import { FileSystemStorage, signedLinks } from 'koa-downloadview';
import { listen } from './app.js';
import { examplesFolder } from './examples.js';
import { folder } from './files.js';

export const ANN = { cookie: 'user=ann' };
export const BOB = { cookie: 'user=bob' };
export const REPORT = '%PDF '.repeat(1000);

/** The checks that the files in test/docs/pages have listed. */
export const checks = [];

/** The page and the marker of each example that has a test. */
export const covered = [];

/**
 * Lists a check for the first example of docs/<name>.md that contains `marker`. It is called as `check(t, run)`, where
 * `run` takes the options of `runExample`. `packages` are the programs that it needs, as for `testWith`.
 */
export function example(name, marker, check, ...packages) {
  const page = `docs/${name}.md`;
  const title = [`${name}: ${marker}`, ...packages].join(', ');
  checks.push({ title, page, marker, check, packages });
  covered.push([page, marker]);
}

/** Notes that another test file runs the example that contains `marker`. */
export function testedElsewhere(page, marker) {
  covered.push([page, marker]);
}

export const statusOf = async (response) => (await response).status;

const INVOICE = {
  id: 7,
  number: 2041,
  owner: 'ann',
  key: 'report.pdf',
  pdf: 'report.pdf',
  scan: null,
  size: REPORT.length,
  hash: 'abc',
  crc32: null,
};

function requireLogin(ctx, next) {
  ctx.state.user = ctx.cookies.get('user') ?? ctx.throw(401);
  return next();
}

/** The surroundings are globals, so tests that use this must be serial. `replace` swaps text such as a host name. */
export async function runExample(t, code, { replace = {}, globals = {} } = {}) {
  const root = await folder(t, { 'report.pdf': REPORT, 'en/a b.txt': 'manual', 'en/draft.tmp': 'draft' });
  const [app, router, storage] = [new Koa(), new Router(), new FileSystemStorage({ root })];
  const [counted, outcomes] = [[], []];
  app.silent = true;
  app.on('download', (outcome) => outcomes.push(outcome));
  const invoices = {
    find: async (id) => (id === '7' ? INVOICE : undefined),
    all: () => [INVOICE],
    countDownload: async (id) => counted.push(id),
  };
  process.env.LINK_SECRET = 'secret'.repeat(6);
  const links = signedLinks({ secrets: [process.env.LINK_SECRET] });
  const given = { app, router, storage, invoices, invoice: INVOICE, requireLogin, links, ...globals };
  Object.assign(globalThis, given);
  t.teardown(() => Object.keys(given).forEach((name) => Reflect.deleteProperty(globalThis, name)));

  const file = join(await examplesFolder(t), 'example.ts');
  const swaps = Object.entries({ '/var/www/files': root, '/srv/manuals': root, ...replace });
  await writeFile(
    file,
    swaps.reduce((text, [from, to]) => text.replaceAll(from, to), code),
  );
  const exported = await import(pathToFileURL(file));
  app.use(router.routes());
  return { ...given, ...exported, root, counted, outcomes, ...(await listen(t, app.callback())) };
}
