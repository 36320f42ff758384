import { Readable } from 'node:stream';
import { contentReader, type Chunks } from './from-content.js';
import type { Reader } from './reader.js';

/** A reader as the Node stream that `open()` returns. */
export class ReaderStream extends Readable {
  readonly reader: Reader;

  constructor(reader: Reader) {
    super();
    this.reader = reader;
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

/** Reads whatever `open()` returned. Our own stream is bypassed if nobody else reads or observes it. */
export function readerOf(stream: Chunks): Reader {
  const isUnobserved =
    stream instanceof ReaderStream &&
    stream.readableFlowing === null &&
    !stream.readableDidRead &&
    !stream.destroyed &&
    stream.listenerCount('end') + stream.listenerCount('close') === 0;
  if (!isUnobserved) return contentReader(stream);
  return { read: (lend) => stream.reader.read(lend), close: () => stream.destroy() };
}
