import { BuiltInFile, SNAPSHOT } from '../built-in-file.js';
import type { FileInfo } from '../file-info.js';
import type { Intent, Snapshot, SourceScope } from '../snapshot.js';
import { OriginRequest } from './origin-request.js';
import type { Origin, Probed } from './origin.js';
import { RemoteSnapshot, type RemoteSource } from './remote-snapshot.js';

/** A file on another server. Every response is checked against the version that was described. */
export abstract class RemoteFile extends BuiltInFile {
  readonly name: string;
  /** Ranges always work. If the origin ignores one, the bytes before it are skipped. */
  readonly seekable = true;
  readonly #remote: RemoteSource;

  /** @internal */
  constructor(name: string, origin: Origin, known: FileInfo, timeoutMs = 30_000) {
    super();
    this.name = name;
    const given = Object.fromEntries(Object.entries(known).filter(([, value]) => value !== undefined));
    this.#remote = { origin, fromApp: given, timeoutMs, explainTimeout: origin.explainTimeout };
  }

  /** The metadata that is known without a request. @internal */
  get known(): FileInfo {
    return this.#remote.fromApp;
  }

  /**
   * The URL at which nginx could fetch the file, after any redirects to `location`. Clients must not see it.
   * @internal
   */
  abstract relayUrl(expiresIn: number | undefined, location?: URL): Promise<string | undefined>;

  /** For how many seconds a result of `url()` is sure to work, if its `expiresIn` were no limit. @internal */
  secondsLeftFor?(url: string): Promise<number>;

  /** Asks the origin for its own description, whatever the app has said about the file. @internal */
  async probe(scope: SourceScope): Promise<Probed> {
    const request = new OriginRequest(this.#remote, scope.signal);
    const probed = await request.wait(this.#remote.origin.probe(request.signal));
    request.finish();
    return probed;
  }

  /** @internal */
  async [SNAPSHOT](scope: SourceScope, { expected, mustExist }: Intent): Promise<Snapshot> {
    const remote = this.#remote;
    const { fromApp } = remote;
    if (expected) {
      // The caller got `expected` from `stat()`. If the app gave metadata, it may hold the app's own ETag or date,
      // which means nothing to the origin and must not be compared with its answer.
      const isFromOrigin = Object.keys(fromApp).length === 0 && Object.keys(expected).length > 0;
      const info = fromApp.size === undefined ? expected : { ...expected, size: fromApp.size };
      return new RemoteSnapshot(remote, info, isFromOrigin ? expected : undefined);
    }
    if (fromApp.size !== undefined && !mustExist) return new RemoteSnapshot(remote, fromApp, undefined);

    const { info: fromHead, relay } = await this.probe(scope);
    return new RemoteSnapshot(remote, { ...fromHead, ...fromApp }, fromHead, relay);
  }
}
