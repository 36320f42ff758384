// A small file costs what its trips to the thread pool cost. These are the callback forms, which cost the least.
import fs, { type Stats } from 'node:fs';
import { ignore } from '../iterable-reader.js';

type Callback<Value> = (error: Error | null, value: Value) => void;

// If the file was swapped since it was located: follow no symlink, and wait on no FIFO.
const FLAGS = fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK;

export const lstat = shared<Stats>((path, done) => fs.lstat(path, done));
export const realpath = shared<string>((path, done) => fs.realpath.native(path, done));

export function open(path: string): Promise<number> {
  return call((done) => fs.open(path, FLAGS, done));
}

export function fstat(fd: number): Promise<Stats> {
  return call((done) => fs.fstat(fd, done));
}

/** Gives the number of bytes read. */
export function read(fd: number, buffer: Buffer, length: number, position: number): Promise<number> {
  return call((done) => fs.read(fd, buffer, 0, length, position, done));
}

export function close(fd: number): void {
  fs.close(fd, ignore);
}

function call<Value>(start: (done: Callback<Value>) => void): Promise<Value> {
  return new Promise((resolve, reject) => start((error, value) => (error ? reject(error) : resolve(value))));
}

/**
 * Lets all who ask about one path in one turn of the event loop share a call. It starts only after the last of
 * them has asked, so nobody gets an answer that is older than the question.
 */
function shared<Value>(
  start: (path: string, done: Callback<Value>) => void,
): (path: string) => Promise<Value> {
  let asked = new Map<string, Promise<Value>>();
  let starts: (() => void)[] = [];
  const flush = (): void => {
    const due = starts;
    asked = new Map();
    starts = [];
    for (const one of due) one();
  };
  return (path) => {
    let answer = asked.get(path);
    if (answer) return answer;
    if (asked.size === 0) setImmediate(flush);
    answer = call<Value>((done) => starts.push(() => start(path, done)));
    asked.set(path, answer);
    return answer;
  };
}
