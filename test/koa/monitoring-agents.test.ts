import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { folder, noise } from '../helpers/files.js';

const PROGRAM = fileURLToPath(new URL('../helpers/monitored-app.ts', import.meta.url));
const FILES = { alice: noise(2_000_000, 'alice'), bob: noise(2_000_000, 'bob'), small: noise(200_000) };

async function runOver(protocol, t, ...args) {
  const root = await folder(t, FILES);
  const env = { ...process.env, PROTOCOL: protocol };
  const { stdout } = await promisify(execFile)(process.execPath, ['--import=tsx', PROGRAM, root, ...args], {
    env,
  });
  return JSON.parse(stdout);
}

const run = (t, ...args) => runOver('HTTP/1.1', t, ...args);

test.serial('without an agent, buffers are lent on this version of Node', async (t) => {
  t.like(await run(t), { areWhole: true, lends: true });
});

for (const [method, when, ...disguise] of [
  ['ServerResponse.write', 'before'],
  ['ServerResponse.write', 'after'],
  ['ServerResponse.write', 'midway'],
  ['ServerResponse.write', 'before', 'toString'],
  ['ServerResponse.write', 'before', 'proxy'],
  ['OutgoingMessage.write', 'before'],
  ['OutgoingMessage._send', 'after'],
  ['OutgoingMessage._writeRaw', 'before'],
  ['Duplex.write', 'before'],
  ['Socket.write', 'after'],
  ['Socket._write', 'before'],
  ['Socket._writev', 'after'],
  ['Socket._writeGeneric', 'before'],
]) {
  test.serial(`an agent may keep the chunks of ${method} (${[when, ...disguise].join(', ')})`, async (t) => {
    t.like(await run(t, method, when, ...disguise), { areWhole: true, hasKept: true, changed: 0 });
  });
}

// A socket has its own copy of Writable's `write`, and `end` is given no chunk of a stream.
for (const method of ['Writable.write', 'ServerResponse.end']) {
  test.serial(`a patch of ${method} sees no lent buffer, so lending goes on`, async (t) => {
    t.like(await run(t, method, 'before'), { areWhole: true, changed: 0, lends: true });
  });
}

test.serial('HTTP/2: buffers are lent on this version of Node, and the socket sees none', async (t) => {
  t.like(await runOver('HTTP/2', t, 'Socket._writeGeneric', 'before'), {
    areWhole: true,
    changed: 0,
    lends: true,
  });
});

for (const [method, when] of [
  ['Http2ServerResponse.write', 'before'],
  ['Http2ServerResponse.write', 'midway'],
  ['Duplex.write', 'before'],
  ['Http2Stream._write', 'after'],
  ['Http2Stream.write-generic', 'after'],
]) {
  test.serial(`HTTP/2: an agent may keep the chunks of ${method} (${when})`, async (t) => {
    t.like(await runOver('HTTP/2', t, method, when), { areWhole: true, hasKept: true, changed: 0 });
  });
}
