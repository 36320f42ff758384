import { Readable } from 'node:stream';
import { iterableReader } from './iterable-reader.js';
import type { Reader } from './reader.js';

/** A reader as the stream that `open()` promises. */
export class ReaderStream extends Readable {
  readonly reader: Reader;

  constructor(reader: Reader) {
    super();
    this.reader = reader;
  }

  /** Whether nobody reads or observes the stream, so that going straight to its reader hides nothing. */
  get untouched(): boolean {
    return this.readableFlowing === null && !this.readableDidRead && !this.destroyed;
  }

  override _read(): void {
    this.reader.read().then(
      (chunk) => this.push(chunk ?? null),
      (error: unknown) => this.destroy(error as Error),
    );
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.reader.close();
    done(error);
  }
}

/** The way back: reads whatever stream a wrapper gave. */
export function readerOf(stream: Readable): Reader {
  const isBare = stream instanceof ReaderStream && stream.untouched;
  if (!isBare || stream.listenerCount('end') + stream.listenerCount('close') > 0) {
    return iterableReader(stream);
  }
  return { read: (lend) => stream.reader.read(lend), close: () => stream.destroy() };
}
