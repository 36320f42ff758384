import { BuiltInFile, SNAPSHOT } from '../built-in-file.js';
import type { FileInfo } from '../file-info.js';
import type { Intent, Snapshot, SourceScope } from '../snapshot.js';
import { Call } from './origin-request.js';
import type { Origin } from './origin.js';
import { RemoteSnapshot, type Remote } from './remote-snapshot.js';

/** A file on another server. Every response is checked against the version that was described. */
export abstract class RemoteFile extends BuiltInFile {
  readonly name: string;
  /** Ranges always work. If the origin ignores one, the bytes before it are skipped. */
  readonly seekable = true;
  readonly #remote: Remote;

  /** @internal */
  constructor(name: string, origin: Origin, known: FileInfo, timeoutMs = 30_000) {
    super();
    this.name = name;
    const given = Object.fromEntries(Object.entries(known).filter(([, value]) => value !== undefined));
    this.#remote = { origin, known: given, timeoutMs, explain: origin.explainTimeout };
  }

  /** The metadata that is known without a request. @internal */
  get known(): FileInfo {
    return this.#remote.known;
  }

  /**
   * The URL at which nginx could fetch the file, after any redirects to `location`. Clients must not see it.
   * @internal
   */
  abstract relayUrl(expiresIn: number | undefined, location?: URL): Promise<string | undefined>;

  /** @internal */
  async [SNAPSHOT](scope: SourceScope, { expected, mustExist }: Intent): Promise<Snapshot> {
    const remote = this.#remote;
    const { origin, known } = remote;
    if (expected) {
      // The app's own ETag or date means nothing to the origin.
      const isOrigins = Object.keys(known).length === 0 && Object.keys(expected).length > 0;
      return new RemoteSnapshot(remote, expected, isOrigins ? expected : undefined);
    }
    if (known.size !== undefined && !mustExist) return new RemoteSnapshot(remote, known, undefined);
    const call = new Call(remote, scope.signal);
    const { info, relay } = await call.wait(origin.probe(call.signal));
    call.finish();
    return Object.assign(new RemoteSnapshot(remote, { ...info, ...known }, info), { relay });
  }
}
