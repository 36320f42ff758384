// Middleware below ours may pipe a download on before it has any bytes (see response/as-stream.ts). Once the download
// is written, those pipes are connected, with the same result as if that middleware were above ours.
import { Readable, type Writable } from 'node:stream';

/** What `ctx.body = ctx.body.pipe(entry).pipe(exit)` has asked for. The two are often one stream. */
export interface Detour {
  readonly entry: Writable;
  readonly exit: unknown;
}

/** Ends the detours that no content will take, so that a counter reports its zero and a transform is freed. */
export function endDetours(detours: readonly Detour[]): void {
  for (const { entry, exit } of detours) {
    entry.end();
    if (exit instanceof Readable) exit.resume();
  }
}
