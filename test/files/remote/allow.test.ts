// Every URL here, refused or not, leads to a loopback server of the test's own.
import dns from 'node:dns';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import test from 'ava';
import { downloadView, HttpFile, xAccelRedirect } from '../../../lib/index.js';
import { SNAPSHOT } from '../../../lib/files/built-in-file.js';
import { serve } from '../../helpers/app.js';
import { origin, sendBytes } from '../../helpers/origin.js';

const HELLO = Buffer.from('hello');
const REFUSED = { code: 'ADDRESS_REFUSED', status: 403, message: "The file's address is not allowed" };
const hello = (request, response) => sendBytes(request, response, HELLO);
const named = (url) => url.replace('127.0.0.1', 'localhost');
const loopback = (url, address) => address === '127.0.0.1';

async function read(url, options) {
  let text = '';
  for await (const chunk of await new HttpFile(url, options).open()) text += chunk;
  return text;
}

/** A server that records each connection and its first bytes, and answers nothing. */
async function silent(t) {
  const state = { connections: 0, received: [] };
  const server = net.createServer((socket) => {
    state.connections++;
    socket.once('data', (bytes) => {
      state.received.push(bytes);
      socket.destroy();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return Object.assign(state, { port: server.address().port });
}

function replace(t, object, name, value) {
  const original = object[name];
  object[name] = value;
  t.teardown(() => (object[name] = original));
}

test('no spelling of a refused address gets a connection, over http or https', async (t) => {
  const server = await silent(t);
  const hosts = ['localhost', '127.0.0.1', '127.1', '2130706433', '0x7f.1', '0177.0.0.1', '[::ffff:7f00:1]'];
  for (const allow of ['public', (url, address) => !['127.0.0.1', '::1'].includes(address)]) {
    for (const url of hosts.flatMap((host) => [`http://${host}`, `https://${host}`])) {
      await t.throwsAsync(read(`${url}:${server.port}/`, { allow }), { code: REFUSED.code }, url);
    }
  }
  t.is(server.connections, 0);
});

test('an allowed address is fetched, by name too', async (t) => {
  const { url } = await origin(t, hello);
  t.is(await read(url, { allow: loopback }), 'hello');
  t.is(await read(named(url), { allow: loopback }), 'hello');
});

test('an allowed https URL gets a TLS hello with its name', async (t) => {
  const server = await silent(t);
  await t.throwsAsync(read(`https://localhost:${server.port}/`, { allow: loopback }), {
    code: 'UPSTREAM_FAILED',
  });
  t.is(server.received[0][0], 0x16);
  t.true(server.received[0].includes('localhost'));
});

test('only true allows', async (t) => {
  const source = await origin(t, hello);
  const fail = () => {
    throw new Error('at 127.0.0.1');
  };
  for (const allow of [() => 1, () => 'true', () => {}, async () => true, async () => fail(), fail]) {
    for (const url of [source.url, named(source.url)]) {
      t.like(await t.throwsAsync(read(url, { allow })), REFUSED);
    }
  }
  t.is(source.requests.length, 0);
});

test('any other value of allow is a TypeError', (t) => {
  for (const allow of [null, false, true, '', 'private', ['127.0.0.1']]) {
    t.throws(() => new HttpFile('http://127.0.0.1/', { allow }), { name: 'TypeError', message: /"allow"/ });
  }
});

test('a refused redirect is 403, and is not tried again', async (t) => {
  const inner = await silent(t);
  const location = `http://127.0.0.1:${inner.port}/inner`;
  const outer = await origin(t, (request, response) => response.writeHead(302, { location }).end());
  const allow = (url) => url.pathname !== '/inner';
  const app = await serve(
    t,
    downloadView(() => new HttpFile(outer.url, { allow })),
  );
  t.like(await app.get('/'), { status: 403, text: REFUSED.message });
  t.is(outer.requests.length, 1);
  t.is(inner.connections, 0);
});

test('a reconnection is asked about once', async (t) => {
  const source = await origin(t, (request, response) => {
    response.writeHead(200, { etag: '"v1"', 'content-length': 5 }).write('he', () => request.socket.end());
  });
  let asked = 0;
  await t.throwsAsync(read(source.url, { allow: () => ++asked === 1 }), { code: REFUSED.code });
  t.is(asked, 2);
  t.is(source.requests.length, 1);
});

test('a socket that another file has opened is not used', async (t) => {
  const source = await origin(t, hello);
  const url = named(source.url);
  await read(url);
  await read(url, { allow: loopback });
  await t.throwsAsync(read(url, { allow: 'public' }), { code: REFUSED.code });
  t.is(source.requests.length, 2);
});

test('nginx is not asked to relay it, and the client is not redirected', async (t) => {
  const { url } = await origin(t, hello);
  const view = (options, serveMethod) => downloadView(() => new HttpFile(url, options), { serveMethod });
  const accel = xAccelRedirect({ remote: { origins: [url] } });
  const get = async (...middleware) => (await serve(t, ...middleware)).get('/');
  t.truthy((await get(accel, view({}))).headers['x-accel-redirect']);
  t.like(await get(accel, view({ allow: loopback })), { status: 200, text: 'hello' });
  t.like(await get(accel, view({ allow: 'public', size: 5 })), { status: 403 });
  t.like(await get(view({ allow: loopback }, 'redirect')), { status: 200, text: 'hello' });
});

test('files share an identity only under the same allow', async (t) => {
  const identityOf = async (allow) => {
    const file = new HttpFile('http://127.0.0.1/', { size: 5, etag: '"v1"', allow });
    return (await file[SNAPSHOT]({}, {})).identity();
  };
  const identities = await Promise.all([undefined, 'public', loopback, () => true].map(identityOf));
  t.is(new Set(identities).size, 4);
  t.is(await identityOf(loopback), identities[2]);
});

test.serial(
  'a name is resolved once for a connection, and only its allowed addresses are used',
  async (t) => {
    const { url } = await origin(t, hello);
    const other = http.createServer((request, response) => response.end('other'));
    await once(other.listen(new URL(url).port, '127.0.0.2'), 'listening');
    t.teardown(() => other.close());
    let lookups = 0;
    replace(t, dns, 'lookup', (hostname, options, done) => {
      lookups++;
      done(
        null,
        ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 })),
      );
    });
    t.is(await read(named(url), { allow: loopback }), 'hello');
    t.is(lookups, 1);
    t.is(await read(named(url), { allow: (url, address) => address === '127.0.0.2' }), 'other');
  },
);

test.serial("the app's global agent is not used, even if it is forced on every request", async (t) => {
  const source = await origin(t, hello);
  const proxy = await origin(t, (request, response) => response.end('proxy'));
  const agent = new http.Agent();
  agent.createConnection = () => net.connect(new URL(proxy.url).port, '127.0.0.1');
  const { request } = http;
  replace(t, http, 'globalAgent', agent);
  replace(t, http, 'request', (url, options) => request(url, { ...options, agent }));
  const url = named(source.url);
  t.is(await read(url), 'proxy');
  t.is(await read(url, { allow: loopback }), 'hello');
  await t.throwsAsync(read(url, { allow: 'public' }), { code: REFUSED.code });
  t.is(proxy.requests.length, 1);
});
