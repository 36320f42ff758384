// The main cost of a small file is its trips to the thread pool. The callback API has the least overhead for them.
import fs, { type Stats } from 'node:fs';
import { ignore, isError } from '../../errors.js';
import { nextTurn } from '../../timers.js';
import { fromDisk, mayBeMisread, toDisk } from './path-bytes.js';

type Callback<Value> = (error: Error | null, value: Value) => void;

// The file may have been swapped since it was located, so opening must not follow a symlink or wait on a FIFO.
const OPEN_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK;

const queue: (() => void)[] = [];

export const lstat = shared<Stats>((path, done) => fs.lstat(toDisk(path), done));
const realpathAsText = shared<string>((path, done) => fs.realpath.native(toDisk(path), done));

export async function realpath(path: string): Promise<string> {
  const real = await realpathAsText(path);
  if (!mayBeMisread(real)) return real;
  return fromDisk(await call<Buffer>((done) => fs.realpath.native(toDisk(path), 'buffer', done)));
}

export function open(path: string): Promise<number> {
  return call((done) => fs.open(toDisk(path), OPEN_FLAGS, done));
}

export function fstat(fd: number): Promise<Stats> {
  return call((done) => fs.fstat(fd, done));
}

/** Gives the number of bytes read. */
export function read(fd: number, buffer: Buffer, length: number, position: number): Promise<number> {
  return call((done) => fs.read(fd, buffer, 0, length, position, done));
}

export function close(fd: number): void {
  soon(() => fs.close(fd, ignore));
}

function call<Value>(start: (done: Callback<Value>) => void): Promise<Value> {
  return new Promise((resolve, reject) => {
    const done: Callback<Value> = (error, value) => (error ? reject(error) : resolve(value));
    soon(() => {
      try {
        start(done);
      } catch (error) {
        reject(isError(error) ? error : new Error(String(error)));
      }
    });
  });
}

/** Calls for one path in the same tick are merged. A running call is never joined, so a result is never stale. */
function shared<Value>(
  start: (path: string, done: Callback<Value>) => void,
): (path: string) => Promise<Value> {
  const waiting = new Map<string, Promise<Value>>();
  return (path) => {
    const queued = waiting.get(path);
    if (queued) return queued;
    const answer = call<Value>((done) => {
      waiting.delete(path);
      start(path, done);
    });
    waiting.set(path, answer);
    return answer;
  };
}

/** Starts the calls of one turn of the event loop together: waking a thread costs more than most of them. */
function soon(start: () => void): void {
  if (queue.length === 0) void nextTurn().then(startAll);
  queue.push(start);
}

function startAll(): void {
  for (const start of queue.splice(0)) start();
}
