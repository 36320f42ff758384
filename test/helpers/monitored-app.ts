// A program that downloads files from itself while a monitoring agent keeps every chunk that one method is given.
// Its arguments are the folder, the method, when the agent starts, and how it hides. It prints what it found as JSON.
// With PROTOCOL=HTTP/2, it uses that protocol.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import stream from 'node:stream';
import { buffer } from 'node:stream/consumers';

const [root, method, when, disguise] = process.argv.slice(2);
const isHttp2 = process.env.PROTOCOL === 'HTTP/2';
const CLASSES = { ...http, ...http2, Socket: net.Socket, Writable: stream.Writable, Duplex: stream.Duplex };
const kept = [];

function keep(value) {
  if (Array.isArray(value)) for (const one of value) keep(one?.chunk ?? one);
  else if (Buffer.isBuffer(value)) kept.push({ chunk: value, copy: Buffer.from(value) });
}

function startAgent() {
  const [className, key] = method.split('.');
  const { prototype } = CLASSES[className];
  const name = Object.getOwnPropertySymbols(prototype).find(({ description }) => description === key) ?? key;
  const original = prototype[name];
  function wrapper(...args) {
    keep(args);
    return original.apply(this, args);
  }
  Object.defineProperties(wrapper, { name: { value: original.name }, length: { value: original.length } });
  const apply = (_original, self, args) => wrapper.apply(self, args);
  prototype[name] = disguise === 'proxy' ? new Proxy(original, { apply }) : wrapper;
  if (disguise === 'toString') {
    const { toString } = Function.prototype;
    Function.prototype.toString = function () {
      return toString.call(this === wrapper ? original : this);
    };
  }
}

// A buffer that is read into twice has been lent.
const filled = new WeakSet();
let reuses = 0;
const { read } = fs;
fs.read = (fd, target, ...rest) => {
  if (filled.has(target) && ++reuses === 1 && when === 'midway') startAgent();
  filled.add(target);
  read(fd, target, ...rest);
};

if (when === 'before') startAgent();
const { default: Koa } = await import('koa');
const { downloadView, LocalFile } = await import('../../lib/index.js');
const app = new Koa().use(downloadView((ctx) => new LocalFile(ctx.path.slice(1), { root })));
const server = (isHttp2 ? http2 : http).createServer(app.callback()).listen(0, '127.0.0.1');
await once(server, 'listening');
const session = isHttp2 ? http2.connect(`http://127.0.0.1:${server.address().port}`) : undefined;
// Node does not export this class, so an agent can reach it only through a stream.
server.once('stream', (first) => (CLASSES.Http2Stream = Object.getPrototypeOf(first.constructor)));

async function get(name) {
  if (session) return session.request({ ':path': `/${name}` });
  const request = http.get({
    host: '127.0.0.1',
    port: server.address().port,
    path: `/${name}`,
    agent: false,
  });
  const [response] = await once(request, 'response');
  return response;
}

async function isWhole(name) {
  return (await buffer(await get(name))).equals(fs.readFileSync(`${root}/${name}`));
}

// The files count as settled, so the small one is cached.
const { now } = Date;
Date.now = () => now() + 60_000;
const results = [await isWhole('alice'), await isWhole('small')];
if (when === 'after') startAgent();
for (const name of ['alice', 'small', 'bob']) results.push(await isWhole(name));
const changed = kept.filter(({ chunk, copy }) => !chunk.equals(copy)).length;
// The chunks belong to the agent, so what it does to them must not reach the cache.
for (const { chunk } of kept) chunk.fill(0);
results.push(await isWhole('small'));
session?.close();
server.close();
console.log(
  JSON.stringify({ areWhole: results.every(Boolean), hasKept: kept.length > 0, changed, lends: reuses > 0 }),
);
