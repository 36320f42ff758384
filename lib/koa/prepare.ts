// Describes the file, plans the response and opens its body. Nothing here touches the response.
import { FileChangedError } from '../errors.js';
import type { FileInfo } from '../files/file-info.js';
import { SupersededError, TOLERANT, type Allowances, type Snapshot } from '../files/snapshot.js';
import { mayRedirect, plan, type Plan, type PlanFile } from '../response/plan.js';
import { ProxiedDownloadResponse } from '../response/proxied-download-response.js';
import type { ResolvedOptions } from '../response/resolve-options.js';
import { emptyPayload, redirectPayload } from './body/empty-body.js';
import { contentPayload, headPayload, type Opening, type Payload } from './body/open-body.js';
import type { Download } from './download.js';
import { failAfterFirstByte } from './failures.js';
import { folderLinkExpiry } from './folder-link.js';
import { findRedirect } from './redirect.js';

const ATTEMPTS = 3;

export interface Prepared {
  readonly plan: Plan;
  readonly payload: Payload;
}

/** Ends the download if its client has left, which can be seen before the event for it arrives. */
export function isStillWanted(download: Download): boolean {
  if (download.connection.isGone) download.end('aborted');
  return download.phase.name === 'preparing';
}

/** If the file changes before its first byte is read, this starts again. It gives nothing if the client has left. */
export async function prepare(download: Download, options: ResolvedOptions): Promise<Prepared | undefined> {
  const { ctx, response } = download;
  const { status } = ctx;
  // Reverse proxies ignore any status but 200, so Node sends such a download itself.
  const offload = response instanceof ProxiedDownloadResponse && status === 200 ? response : undefined;
  // Middleware below ours compresses the bytes, so only the whole file, sent from here, matches the header.
  const isEncodedOnItsWay = download.detours.length > 0 && options.encoding !== undefined;

  const request = {
    method: ctx.req.method ?? 'GET',
    headers: ctx.req.headers,
    status,
    now: Date.now(),
    folderLinkExpiry: folderLinkExpiry(ctx.req),
  };

  function describe(info: FileInfo, hasUrl: boolean): PlanFile {
    const { name, seekable, path } = response.file;
    download.size = info.size;
    return {
      name,
      info: isEncodedOnItsWay ? { ...info, size: undefined } : info,
      isSeekable: Boolean(seekable),
      hasPath: path !== undefined,
      hasUrl,
    };
  }

  function planWithoutUrl(info: FileInfo): Plan {
    request.now = Date.now();
    return plan(request, options, describe(info, false), offload);
  }

  async function attempt(snapshot: Snapshot, allowances: Allowances): Promise<Prepared | undefined> {
    // If the store refuses an archived object, Node must be the one that hears it, so that the app learns why.
    const isUrlUsable = !offload && !isEncodedOnItsWay && !snapshot.relay?.isArchived;
    const file = describe(snapshot.info, isUrlUsable && response.file.url !== undefined);
    if (file.hasUrl && mayRedirect(request, options, file)) {
      const redirect = await findRedirect(request, options, file, response.file, download.scope);
      if (redirect) return { plan: redirect.plan, payload: redirectPayload(redirect.url) };
    }
    const planned = planWithoutUrl(snapshot.info);
    const opening: Opening = {
      scope: download.scope,
      routeContext: download.routeContext,
      snapshot,
      allowances,
      limitRate: options.limitRate,
      onFailure: (error, body) => failAfterFirstByte(download, error, body),
    };
    if (planned.kind === 'head') return { plan: planned, payload: headPayload(planned.length, opening) };
    if (planned.kind !== 'content') return withoutContent(planned);
    if (!isStillWanted(download)) return undefined;
    return { plan: planned, payload: await contentPayload(planned, opening) };
  }

  // The interceptor has described the file already, or knows that only the reverse proxy can.
  if (offload?.handOff.info) return withoutContent(planWithoutUrl(offload.handOff.info));

  const willProbablyRead = !offload && ctx.req.method !== 'HEAD' && !ctx.req.headers['if-none-match'];
  for (let number = 1; ; number++) {
    const snapshot = await download.snapshot(willProbablyRead ? { read: 'now' } : {});
    try {
      return await attempt(snapshot, number === 1 ? {} : TOLERANT);
    } catch (error) {
      if (!(error instanceof FileChangedError) || number === ATTEMPTS) throw error;
      download.replaceSnapshot(error instanceof SupersededError ? error.successor : undefined);
    }
  }
}

function withoutContent(planned: Plan): Prepared {
  return { plan: planned, payload: emptyPayload(planned) };
}
