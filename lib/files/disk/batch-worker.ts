// Under load, a small file's cost is its five trips to the thread pool. A worker thread does all five steps for a
// whole batch of files in one trip. It handles only the ordinary case. It declines symlinks, errors and files that
// change, and the caller then uses the thread pool, which is also all that is used when the app is not busy.
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { Worker } from 'node:worker_threads';
import { OPEN_FLAGS } from './fs-calls.js';
import type { Version } from './locate.js';

/** The worker starts after this many turns of the event loop that each asked for several files. */
const BUSY_TURNS = 8;
const MIN_BATCH = 3;
/** Small batches let the thread work while the main thread still reads requests. */
const MAX_BATCH = 8;
/** One slow disk must not hold up other files, so a batch that takes longer goes to the thread pool instead. */
const PATIENCE_MS = 100;
const IDLE_MS = 2000;
const FIELDS = 7;

// This is a string, so that it needs no file of its own and no bundler or test runner transforms it.
const SOURCE = `
const fs = require('node:fs');
const { dirname } = require('node:path');
const { parentPort, workerData: flags } = require('node:worker_threads');
let scratch = Buffer.allocUnsafeSlow(1024 * 1024);

parentPort.on('message', (jobs) => {
  const realPaths = new Map();
  const real = (path) => realPaths.get(path) ?? realPaths.set(path, fs.realpathSync.native(path)).get(path);
  const numbers = new Float64Array((jobs.length / 4) * ${FIELDS}).fill(-1);
  let used = 0;
  for (let job = 0; job < jobs.length / 4; job++) {
    const [path, root, maxSize, maxBytes] = jobs.slice(4 * job, 4 * job + 4);
    let fd;
    try {
      const folder = dirname(path);
      if (root && folder !== root && !(folder.startsWith(root) && real(folder) === real(root) + folder.slice(root.length))) continue;
      const before = fs.lstatSync(path, { throwIfNoEntry: false });
      if (!before?.isFile()) continue;
      const { dev, ino, size, mtimeMs, ctimeMs, mode } = before;
      const length = size > maxSize ? 0 : Math.min(size, maxBytes);
      if (size <= maxSize) {
        if (used + length > scratch.length) scratch = Buffer.concat([scratch], 2 * (used + length));
        fd = fs.openSync(path, flags);
        if (fs.readSync(fd, scratch, used, length, size - length) !== length) continue;
        const now = fs.fstatSync(fd);
        if (now.ino !== ino || (now.dev !== dev && dev !== 0) || now.size !== size || now.mtimeMs !== mtimeMs) continue;
      }
      numbers.set([length, dev, ino, size, mtimeMs, ctimeMs, mode], job * ${FIELDS});
      used += length;
    } catch {
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  }
  const bytes = scratch.buffer.slice(scratch.byteOffset, scratch.byteOffset + used);
  parentPort.postMessage([numbers, bytes], [numbers.buffer, bytes]);
});`;

/** Asks for a file's version, and for its last `maxBytes` if it is no larger than `maxSize`. */
export type Question = readonly [path: string, root: string | undefined, maxSize: number, maxBytes: number];

interface Answer {
  readonly stats: Version;
  readonly bytes: Buffer;
}

interface Job {
  readonly question: Question;
  readonly resolve: (answer: Answer | undefined) => void;
}

let waiting: Job[] = [];
let askedThisTurn = 0;
let busyTurns = 0;
let current: BatchWorker | 'unavailable' | undefined;

/** Returns nothing, or resolves to nothing, if the caller should use the thread pool. */
export function askWorker(question: Question): Promise<Answer | undefined> | undefined {
  if (current === 'unavailable') return undefined;
  if (askedThisTurn++ === 0) setImmediate(endTurn);
  if (!current?.isReady) return undefined;
  return new Promise((resolve) => {
    if (waiting.push({ question, resolve }) === MAX_BATCH) postWaiting();
  });
}

function postWaiting(): void {
  const jobs = waiting;
  waiting = [];
  if (jobs.length > 0 && current instanceof BatchWorker && current.isReady) current.post(jobs);
  else decline(jobs);
}

function endTurn(): void {
  postWaiting();
  busyTurns = askedThisTurn >= MIN_BATCH ? busyTurns + 1 : Math.max(0, busyTurns - 1);
  askedThisTurn = 0;
  if (current !== undefined || busyTurns < BUSY_TURNS) return;
  try {
    current = new BatchWorker();
  } catch {
    // Node's permission model, for example, may forbid workers.
    current = 'unavailable';
  }
}

function decline(jobs: readonly Job[]): void {
  for (const { resolve } of jobs) resolve(undefined);
}

class BatchWorker {
  /** It is false while the thread starts, and while it is stuck in a slow batch. */
  isReady = false;
  readonly #thread = new Worker(SOURCE, {
    eval: true,
    execArgv: [],
    env: {},
    workerData: OPEN_FLAGS,
    trackUnmanagedFds: false,
  });
  /** Only the timer of a batch keeps the process alive. The thread never does. */
  readonly #batches: { jobs: Job[]; timer: NodeJS.Timeout }[] = [];
  readonly #idleTimer = setTimeout(() => this.#stopIfIdle(), IDLE_MS).unref();

  constructor() {
    this.#thread
      .on('message', ([numbers, bytes]: [Float64Array, ArrayBuffer]) => this.#answer(numbers, bytes))
      .on('error', () => {
        this.isReady = false;
        current = 'unavailable';
      })
      .unref();
    // The answer to an empty batch shows that the thread works.
    this.post([]);
  }

  post(jobs: Job[]): void {
    const timer = setTimeout(() => {
      this.isReady = false;
      decline(jobs);
    }, PATIENCE_MS);
    this.#batches.push({ jobs, timer: jobs.length > 0 ? timer : timer.unref() });
    this.#thread.postMessage(jobs.flatMap(({ question }) => question));
  }

  #answer(numbers: Float64Array, bytes: ArrayBuffer): void {
    const batch = this.#batches.shift();
    clearTimeout(batch?.timer);
    this.isReady ||= this.#batches.length === 0;
    this.#idleTimer.refresh();
    let offset = 0;
    batch?.jobs.forEach(({ resolve }, job) => {
      const field = (index: number): number => numbers[job * FIELDS + index] ?? -1;
      if (field(0) === -1) return resolve(undefined);
      const stats = {
        dev: field(1),
        ino: field(2),
        size: field(3),
        mtimeMs: field(4),
        ctimeMs: field(5),
        mode: field(6),
      };
      resolve({ stats, bytes: Buffer.from(bytes, offset, field(0)) });
      offset += field(0);
    });
  }

  #stopIfIdle(): void {
    if (this.#batches.length > 0 || current !== this) return;
    current = undefined;
    busyTurns = 0;
    void this.#thread.terminate();
  }
}
