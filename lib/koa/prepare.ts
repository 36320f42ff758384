// Describes the file, plans the response and opens its body. Nothing here touches the response.
import { debug } from '../debug.js';
import { overridesOpen } from '../files/built-in-file.js';
import type { FileInfo } from '../files/file-info.js';
import type { Allowances, Snapshot } from '../files/snapshot.js';
import { withCurrentVersion } from '../files/take-snapshot.js';
import { mayRedirect, plan, type Plan, type PlanFile, type PlanRequest } from '../response/plan.js';
import { ProxiedDownloadResponse } from '../response/proxied-download-response.js';
import type { ResolvedOptions } from '../response/resolve-options.js';
import { emptyPayload, redirectPayload } from './body/empty-body.js';
import { sessionOf } from './body/http2-session.js';
import { contentPayload, headPayload, type Opening, type Payload } from './body/open-body.js';
import { mayChangeBytes } from './detours.js';
import type { Download } from './download.js';
import { failAfterFirstByte } from './failures.js';
import { folderLinkExpiry } from './folder-link.js';
import { findRedirect } from './redirect.js';

export interface Prepared {
  readonly plan: Plan;
  readonly payload: Payload;
}

/** What holds for every attempt to prepare one download. */
interface Job {
  readonly download: Download;
  readonly options: ResolvedOptions;
  /** The status that the route has left. */
  readonly status: number;
  /** Whether the client gets the bytes as they are stored. Only then may another server send them. */
  readonly isUntouched: boolean;
  readonly offload: ProxiedDownloadResponse | undefined;
  /** Blanks out what is true of the file, but may be untrue of the body that middleware makes of it. */
  readonly unknown: Partial<FileInfo> | undefined;
}

/** If the file changes before its first byte is read, this starts again. It gives nothing if the client has left. */
export async function prepare(download: Download, options: ResolvedOptions): Promise<Prepared | undefined> {
  const job = jobFor(download, options);
  const { offload } = job;
  // The interceptor has described the file already, or knows that only the reverse proxy can.
  if (offload?.handOff.info) {
    download.size = offload.handOff.info.size;
    return withoutContent(planWithoutUrl(job, offload.handOff.info));
  }

  return withCurrentVersion(download, (snapshot, allowances) => attempt(job, snapshot, allowances));
}

function jobFor(download: Download, options: ResolvedOptions): Job {
  const { ctx, response, detours } = download;
  const { status } = ctx;
  const isUntouched = !detours.some(mayChangeBytes) && !overridesOpen(response.file);
  if (!isUntouched) debug('Node sends %j itself: middleware or its open() may change it', response.file.name);
  // Reverse proxies ignore any status but 200, so Node sends such a download itself.
  const isOffloaded = response instanceof ProxiedDownloadResponse && status === 200 && isUntouched;
  const job = {
    download,
    options,
    status,
    isUntouched,
    offload: isOffloaded ? response : undefined,
    unknown: undefined,
  };

  // The body may be a teaser. With the file's validators, a browser would go on showing it once the user has paid.
  if (detours.some(({ isOpaque }) => isOpaque)) {
    const noValidators = { etag: undefined, lastModified: undefined };
    return {
      ...job,
      options: { ...options, ...noValidators },
      unknown: { ...noValidators, size: undefined },
    };
  }
  // Middleware below ours compresses the bytes, so only the whole file matches the header.
  const isEncodedOnItsWay = detours.length > 0 && options.encoding !== undefined;
  return isEncodedOnItsWay ? { ...job, unknown: { size: undefined } } : job;
}

async function attempt(job: Job, snapshot: Snapshot, allowances: Allowances): Promise<Prepared | undefined> {
  const { download, options } = job;
  const source = download.response.file;
  download.size = snapshot.info.size;
  if (hasUsableUrl(job, snapshot)) {
    const request = requestOf(job);
    const file = describe(job, snapshot.info, true);
    if (mayRedirect(request, options, file)) {
      const redirect = await findRedirect(request, options, file, source, download.scope);
      if (redirect) return { plan: redirect.plan, payload: redirectPayload(redirect.url) };
    }
  }
  const planned = planWithoutUrl(job, snapshot.info);
  const opening: Opening = {
    scope: download.scope,
    routeContext: download.routeContext,
    snapshot,
    allowances,
    limitRate: options.limitRate,
    session: sessionOf(download.ctx.res),
    onFailure: (error, body) => failAfterFirstByte(download, error, body),
  };
  if (planned.kind === 'head') return { plan: planned, payload: headPayload(planned.length, opening) };
  if (planned.kind !== 'content') return withoutContent(planned);
  download.endIfClientLeft();
  if (!download.isPreparing()) return undefined;
  return { plan: planned, payload: await contentPayload(planned, opening) };
}

function hasUsableUrl({ download, isUntouched, offload, unknown }: Job, snapshot: Snapshot): boolean {
  if (download.response.file.url === undefined || offload) return false;
  if (!isUntouched || unknown) return false;
  // If the store refuses an archived object, Node must be the one that hears it, so that the app learns why.
  return !snapshot.relay?.isArchived;
}

function planWithoutUrl(job: Job, info: FileInfo): Plan {
  return plan(requestOf(job), job.options, describe(job, info, false), job.offload);
}

function requestOf({ download, status }: Job): PlanRequest {
  const { req } = download.ctx;
  return {
    method: req.method ?? 'GET',
    headers: req.headers,
    status,
    now: Date.now(),
    folderLinkExpiry: folderLinkExpiry(req),
  };
}

function describe({ download, unknown }: Job, info: FileInfo, hasUrl: boolean): PlanFile {
  const { name, seekable, path } = download.response.file;
  return {
    name,
    info: unknown ? { ...info, ...unknown } : info,
    isSeekable: Boolean(seekable),
    hasPath: path !== undefined,
    hasUrl,
  };
}

function withoutContent(planned: Plan): Prepared {
  return { plan: planned, payload: emptyPayload(planned) };
}
