// The I/O that a redirect needs before and after it is planned.
import type { FileSource } from '../files/file-source.js';
import { RemoteFile } from '../files/remote/remote-file.js';
import type { SourceScope } from '../files/snapshot.js';
import type { Validators } from '../http/validators.js';
import { plan, type Plan, type PlanFile, type PlanRequest } from '../response/plan.js';
import { redirectCacheControl, type ResolvedOptions } from '../response/resolve-options.js';
import { insistsOnVersion } from '../response/who-answers.js';

export interface Redirect {
  readonly plan: Plan;
  readonly url: string;
}

/** Gives nothing if the client is not to be redirected, or if the source turns out to have no URL. */
export async function findRedirect(
  request: PlanRequest,
  options: ResolvedOptions,
  file: PlanFile,
  source: FileSource,
  scope: SourceScope,
): Promise<Redirect | undefined> {
  const atUrl = insistsOnVersion(request.headers) ? await hiddenValidators(source, scope) : undefined;
  // The lookups may have taken seconds, which a folder link no longer has.
  const current = { ...request, now: Date.now() };
  const planned = plan(current, options, { ...file, atUrl });
  if (planned.kind !== 'redirect') return undefined;
  const url = await source.url?.(planned.url);
  if (url === undefined) return undefined;

  const maxAge = Math.min(
    await maxAgeOf(url, source, options.given.redirectMaxAge),
    secondsLeftOfLink(current),
  );
  const headers = { ...planned.headers, 'Cache-Control': redirectCacheControl(maxAge) };
  return { plan: { ...planned, headers }, url };
}

/** The app's record of a file hides the origin's ETag and date, which are those that a redirected client holds. */
async function hiddenValidators(source: FileSource, scope: SourceScope): Promise<Validators | undefined> {
  if (!(source instanceof RemoteFile)) return undefined;
  const { size, etag, lastModified } = source.known;
  if ((size ?? etag ?? lastModified) === undefined) return undefined;
  const { info } = await source.probe(scope);
  return info;
}

/** A browser that still has the redirect after its URL has died would show a broken file. */
async function maxAgeOf(url: string, source: FileSource, wanted = 0): Promise<number> {
  if (wanted === 0 || !(source instanceof RemoteFile) || !source.secondsLeftFor) return wanted;
  return Math.min(wanted, await source.secondsLeftFor(url));
}

/** Under a folder link, the URL dies with the link. */
function secondsLeftOfLink({ folderLinkExpiry = Infinity, now }: PlanRequest): number {
  return Math.max(0, Math.floor((folderLinkExpiry - now) / 1000) - 1);
}
