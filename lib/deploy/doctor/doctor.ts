import type { OutgoingHttpHeaders } from 'node:http';
import { aTimeout, checkOptions, checkValue, type Rule, type Rules } from '../../check-options.js';
import { codeOf, isError } from '../../errors.js';
import { isInline } from '../../http/content-disposition.js';
import { headerFields, type HeaderFields } from '../../http/header-fields.js';
import { parseContentRange } from '../../http/range.js';
import { canRunScript } from '../../http/sandbox.js';
import { parseHttpUrl } from '../../http/url.js';
import { isStrong } from '../../http/validators.js';
import { arrivalFault, isPresignedRedirect } from './arrival.js';
import { fault, type Fault } from './faults.js';
import { fetchStart, type Start } from './fetch-start.js';

/** Options for {@link doctor}. */
export interface DoctorOptions {
  /** Credentials, such as a Cookie. With any, the download counts as private. Default: none. */
  headers?: HeaderFields | undefined;
  /** The same file's URL in the internal location, to check that it is not public. Default: no such check. */
  internalUrl?: string | undefined;
  /** The time limit for each request. Default: 10000. */
  timeoutMs?: number | undefined;
}

/** What {@link doctor} found. */
export interface Diagnosis {
  /** Whether there are no faults. */
  readonly ok: boolean;
  /** What is wrong, and how to fix it. */
  readonly faults: readonly Fault[];
  /** What was not checked, or may be intended. */
  readonly notes: readonly string[];
}

const aUrl: Rule = { expected: 'an http or https URL', test: (value) => parseHttpUrl(value) !== undefined };

const RULES: Rules<DoctorOptions> = {
  headers: headerFields,
  internalUrl: {
    expected: 'an http or https URL, or a path',
    test: (value) => aUrl.test(value) || /^\/(?![/\\])/.test(String(value)),
  },
  timeoutMs: aTimeout,
};

/** Browsers refuse or ignore these headers if they come twice. */
const SINGLE_HEADERS = [
  'Access-Control-Allow-Origin',
  'Access-Control-Allow-Credentials',
  'Cross-Origin-Resource-Policy',
];

type Get = (extra?: OutgoingHttpHeaders) => Promise<Start>;

/**
 * Fetches the first bytes of a live download a few times, and reports what is wrong and how to fix it.
 *
 * @example
 * ```ts
 * const { ok, faults } = await doctor('https://example.com/invoices/7', { headers: { Cookie: 'session=...' } });
 * ```
 */
export async function doctor(url: string | URL, options: DoctorOptions = {}): Promise<Diagnosis> {
  checkValue('doctor', 'url', url, aUrl);
  checkOptions('doctor', options, RULES);
  const { internalUrl, timeoutMs = 10_000 } = options;
  const headers = (options.headers ?? {}) as OutgoingHttpHeaders;
  const target = new URL(url);
  const get: Get = (extra) => fetchStart(target, { ...headers, ...extra }, timeoutMs);
  const isPrivate =
    Object.keys(headers).length > 0 || target.username !== '' || /[?&-]signature=/i.test(target.search);
  const found: (Fault | undefined)[] = [];
  const notes: string[] = [];

  try {
    const first = await get();
    const isPresigned = isPresignedRedirect(first);
    const notArrived = isPresigned ? undefined : arrivalFault(first);
    if (notArrived) {
      found.push(notArrived);
    } else if (isPresigned) {
      notes.push('The URL redirects to a presigned one, which was not followed.');
    } else {
      found.push(nosniffFault(first), doubledFault(first), await rangeFault(first, get));
      found.push((await revalidationFault(first, get)) ?? (await compressedRevalidationFault(get)));
      if (first.repeated.includes('x-content-type-options')) {
        notes.push('X-Content-Type-Options comes twice. That is harmless, but a CORS header may do so too.');
      }
      if (lacksSandbox(first)) notes.push('It is shown inline without a CSP sandbox, so it can run script.');
    }
    if (!notArrived && isShared(first)) {
      if (isPrivate) found.push(cacheFault(first));
      else notes.push('It is marked publicly cacheable, which is right only if everyone may have it.');
    }

    if (internalUrl === undefined) {
      notes.push('The internal location was not checked; give --internal-url for that.');
    } else {
      const internal = new URL(internalUrl, target);
      // The location must be closed to signed-in users too, but credentials are never sent to another origin.
      const credentials = internal.origin === target.origin ? headers : {};
      const answer = await fetchStart(internal, credentials, timeoutMs);
      found.push(exposureFault(answer, first));
    }
  } catch (error) {
    const reason = isError(error) && error.message ? error.message : String(codeOf(error));
    found.push(fault('unreachable', `The request failed: ${reason}.`));
  }
  const faults = found.filter((one) => one !== undefined);
  return { ok: faults.length === 0, faults, notes };
}

function nosniffFault({ headers }: Start): Fault | undefined {
  if (/^nosniff\b/i.test(String(headers['x-content-type-options']))) return undefined;
  return fault(
    'nosniff-lost',
    '"X-Content-Type-Options: nosniff" is missing, so a browser may guess the type.',
  );
}

function doubledFault({ repeated }: Start): Fault | undefined {
  const doubled = SINGLE_HEADERS.filter((name) => repeated.includes(name.toLowerCase()));
  if (doubled.length === 0) return undefined;
  return fault(
    'header-doubled',
    `The response repeats ${doubled.join(' and ')}, which browsers accept only once.`,
  );
}

async function rangeFault({ status, headers, body }: Start, get: Get): Promise<Fault | undefined> {
  if (status !== 206) {
    return fault(
      'ranges-broken',
      'A request for a range gets the whole file, so downloads cannot resume and media cannot seek.',
    );
  }
  const validator = isStrong(headers.etag) ? headers.etag : headers['last-modified'];
  const last = body.length - 1;
  const resumed = await get({ range: `bytes=${last}-${last}`, ...(validator && { 'if-range': validator }) });
  const isRight =
    parseContentRange(resumed.headers['content-range']).range?.start === last &&
    resumed.body.equals(body.subarray(last));
  return isRight
    ? undefined
    : fault(
        'ranges-broken',
        `A range with If-Range gets ${resumed.status} and not the requested bytes, so downloads cannot resume.`,
      );
}

async function revalidationFault({ headers }: Start, get: Get): Promise<Fault | undefined> {
  const { etag, 'last-modified': date } = headers;
  if (!etag && !date) {
    return fault(
      'revalidation-broken',
      'There is no ETag and no Last-Modified, so a browser downloads the file again on every visit.',
    );
  }
  // Browsers send both headers.
  const { status } = await get({
    ...(etag && { 'if-none-match': etag }),
    ...(date && { 'if-modified-since': date }),
  });
  return status === 304
    ? undefined
    : fault('revalidation-broken', `Revalidation of an unchanged file gets ${status}, not 304.`);
}

/** A proxy does not compress a range, so only a request like a browser's shows what compression does to the ETag. */
async function compressedRevalidationFault(get: Get): Promise<Fault | undefined> {
  const getAsBrowser: Get = (extra) => get({ range: '', 'accept-encoding': 'gzip, br', ...extra });
  const whole = await getAsBrowser();
  if (whole.status !== 200 || !whole.headers['content-encoding']) return undefined;
  const found = await revalidationFault(whole, getAsBrowser);
  return found && fault(found.code, `${found.problem} This happens only when the download is compressed.`);
}

function cacheFault({ headers }: Start): Fault {
  const seen = `marked publicly cacheable (Cache-Control: ${headers['cache-control'] ?? 'none'})`;
  return fault(
    'publicly-cacheable',
    `This private download is ${seen}, so a shared cache may give it to anyone.`,
  );
}

function exposureFault({ status, headers, body }: Start, download: Start): Fault | undefined {
  // Some apps answer every unknown URL with their front page.
  const isOtherPage =
    /^text\/html/.test(headers['content-type'] ?? '') &&
    !body.equals(download.body) &&
    !body.includes('Index of ');
  if ((status !== 200 && status !== 206) || isOtherPage) return undefined;
  return fault(
    'internal-location-public',
    "The internal location is public: it serves files without the app's permission check.",
  );
}

/** Whether a shared cache may keep the response and use it without asking. */
function isShared({ status, headers }: Start): boolean {
  const control = headers['cache-control'] ?? '';
  if (/\b(?:private|no-store)\b/i.test(control)) return false;
  if (/\bpublic\b/i.test(control)) return true;
  if (/\bno-cache\b/i.test(control)) return false;
  const lifetime = /\bs-maxage=(\d+)/i.exec(control) ?? /\bmax-age=(\d+)/i.exec(control);
  // Without an explicit lifetime, a cache may choose one for a successful response.
  return lifetime ? Number(lifetime[1]) > 0 : status < 300;
}

function lacksSandbox({ headers }: Start): boolean {
  const isActive =
    isInline(headers['content-disposition'] ?? '') && canRunScript(headers['content-type'] ?? '');
  return isActive && !/\bsandbox\b/.test(String(headers['content-security-policy']));
}
