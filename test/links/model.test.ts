// The links model. A link is signed, and its raw target is then edited. The honest link always works, and a route that
// an edited one reaches sees what the honest one gives it. The expected values come from the generator and from Koa.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import Router from '@koa/router';
import test from 'ava';
import fc from 'fast-check';
import { signedLinks } from '../../lib/index.js';
import { http2Session, KOAS, listen } from '../helpers/app.js';
import { forAll, modelRuns } from '../helpers/property.js';
import { anEdit, anOrder } from '../helpers/target-edits.js';

const links = signedLinks({ secrets: ['s'.repeat(32)] });
const expiresAt = new Date('2100-01-01Z');

/** Every answer is empty. A route that is reached describes its request in a header. */
function appOn(Koa) {
  const report = (route) => (ctx) => {
    const seen = { route, params: ctx.params, query: ctx.query };
    ctx.set('X-Seen', encodeURIComponent(JSON.stringify(seen)));
  };
  const router = new Router()
    .get('/shared/*path', links.verify, report('file'))
    .get('/media/:token/*path', links.verifyFolder, report('folder'))
    .get('/', links.verify, report('root'));
  const answerEmpty = (ctx, next) =>
    next()
      .catch(() => {})
      .then(() => (ctx.status = 204));
  return new Koa().use(answerEmpty).use(router.routes());
}

// Node's HTTP/1.1 client would refuse many of the targets, so this one writes to a socket.
async function overHttp1(t, app) {
  const { port } = await listen(t, app.callback());
  let socket;
  return async (target) => {
    socket ??= net.connect(port, '127.0.0.1').setEncoding('latin1');
    socket.write(`GET ${target} HTTP/1.1\r\nHost: localhost\r\n\r\n`, 'latin1');
    let head = '';
    while (!head.includes('\r\n\r\n')) head += (await once(socket, 'data'))[0];
    if (!head.startsWith('HTTP/1.1 204')) socket = void socket.destroy();
    return /^X-Seen: (.*)/m.exec(head)?.[1];
  };
}

async function overHttp2(t, app) {
  let [session, requests] = [await http2Session(t, app), 0];
  return async (target) => {
    // Node ends a session after 1,000 malformed requests.
    if (++requests % 900 === 0) session = await http2Session(t, app);
    // With another scheme, `:path` need not begin with a slash.
    const stream = session.request({ ':path': target, ':scheme': 'x' });
    const [headers] = await once(stream, 'response').catch(() => [{}]);
    return headers['x-seen'];
  };
}

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 3 });
const aName = textOf(
  'a',
  'b',
  'a',
  '.',
  ' ',
  '%',
  '%20',
  '%FF',
  '?',
  '#',
  "'",
  '+',
  ';',
  '@',
  'é',
  '報',
).filter((name) => !/^\.\.?$/.test(name));
const someNames = fc.array(aName, { minLength: 1, maxLength: 3 });
const aParameter = fc.tuple(
  fc.constantFrom('key', 'preview', 'z', 'z', '?key', 'a b', 'é', 'utm_id'),
  fc.oneof(aName, textOf('', '&', '=', '/')),
);
const pathOf = (names) => names.map(encodeURIComponent).join('/');

function queryOf(pairs) {
  const query = {};
  for (const [name, value] of pairs) query[name] = name in query ? [query[name], value].flat() : value;
  return query;
}

const aFileLink = fc
  .tuple(fc.option(someNames), fc.array(aParameter, { maxLength: 4 }))
  .map(([names, pairs]) => {
    const url = `${names ? `/shared/${pathOf(names)}` : '/'}?${new URLSearchParams(pairs)}`;
    const link = links.sign(url, { expiresAt });
    const [, expires, signature] = /expires=(\d+)&signature=(.*)/.exec(link);
    const expected = {
      route: names ? 'file' : 'root',
      params: names ? { path: names.join('/') } : {},
      query: { ...queryOf(pairs), expires, signature },
    };
    const check = (seen) => assert.deepEqual(seen, expected);
    return { link, checkHonest: check, checkEdited: check };
  });

const aFolderLink = fc.tuple(someNames, someNames).map(([folder, file]) => {
  const link = links.signFolder(`/media/:token/${pathOf(folder)}`, { expiresAt }) + pathOf(file);
  return {
    link,
    checkHonest: (seen) => assert.equal(seen?.params.path, [...folder, ...file].join('/')),
    checkEdited({ route, params }) {
      const names = params.path.split(/[/\\]/);
      assert.deepEqual([route, ...names.slice(0, folder.length)], ['folder', ...folder]);
      assert(names.length > folder.length && names.every((name) => !/^\.{0,2}$/.test(name)));
    },
  };
});

for (const [koa, Koa] of KOAS) {
  for (const [protocol, connect] of Object.entries({ 'HTTP/1.1': overHttp1, 'HTTP/2': overHttp2 })) {
    test.serial(`${koa}, ${protocol}: a link gives a route what was signed, or nothing`, async (t) => {
      t.timeout(600_000);
      const send = await connect(t, appOn(Koa));
      const seenAt = (target) => send(target).then((seen) => seen && JSON.parse(decodeURIComponent(seen)));
      const aLink = fc.oneof(aFileLink, aFileLink, aFolderLink);
      const counts = { reached: 0, refused: 0 };

      async function holds({ link, checkHonest, checkEdited }, reorder, edits) {
        checkHonest(await seenAt(link));
        if (reorder) checkHonest(await seenAt(reorder(link)));
        const seen = await seenAt(edits.reduce((target, edit) => edit(target), link));
        counts[seen ? 'reached' : 'refused']++;
        if (seen) checkEdited(seen);
      }

      const edits = fc.array(anEdit, { minLength: 1, maxLength: 3 });
      await forAll(t, [aLink, fc.option(anOrder, { freq: 2 }), edits], holds, modelRuns(2000) / 4);
      t.true(Math.min(counts.reached, counts.refused) > (counts.reached + counts.refused) / 10);
    });
  }
}
