// Until the headers are sent, other middleware can overrule a download with a status. Then neither the file nor any
// header that describes it may be sent.
//
// `overrules` is the one rule for that. It is applied as soon as a change is seen, so that an error handler finds a
// clean response. Not every change can be seen, so it is applied again as the headers leave: the last look decides.
import { isRedirect } from '../http/status.js';
import type { Plan } from '../response/plan.js';
import { exposeHeaders } from './cors.js';
import type { Download } from './download.js';
import { assignedBody, beforeEnd, watchHeaders } from './patches.js';

/** Whether a response with this status is somebody else's answer, and no longer the download. */
function overrules(status: number, plan: Plan): boolean {
  // Middleware such as koa-conditional-get makes a 304 of the download, which keeps its headers.
  if (status === plan.status || status === 304) return false;
  if (plan.kind === 'redirect' && isRedirect(status)) return false;
  // nginx and Caddy would send the file whatever the status is.
  if (plan.kind === 'offload') return true;
  return status >= 300 || status === 204 || status === 205;
}

/** Called when the response gets a status. */
export function noteStatus(download: Download, status: number): void {
  const { written } = download;
  if (!written) return;
  if (overrules(status, written.plan)) download.withdraw();
  else if (status === 304) written.removePointer();
}

/** Called when the response is about to get a body that is not a download. It returns false to keep the old one. */
export function noteBody(download: Download, body: unknown): boolean {
  const { res } = download.ctx;
  // Code may have set `res.statusCode`, which we do not see.
  noteStatus(download, res.statusCode);
  const { written } = download;
  // Koa itself sets null on a 304.
  if (!written || written.isSameAs(body) || (body === null && res.statusCode === 304)) return true;
  if (written.isWrappedIn(body)) return false;

  const { kind } = written.plan;
  const mayBeMadeFromOurs = kind === 'content' || (kind === 'head' && written.isPiped);
  if (mayBeMadeFromOurs) written.replaceCarrier(body, () => noteStatus(download, res.statusCode));
  else download.withdraw();
  return true;
}

/** Whether a body may hold the file, although the current status says that the file must not be sent. */
export function mustHide({ ctx, phase }: Download, body: unknown): boolean {
  return (
    'written' in phase && overrules(ctx.res.statusCode, phase.written.plan) && phase.written.carries(body)
  );
}

/** From now on, looks at the status once more when the headers leave. */
export function takeLastLook(download: Download): void {
  const { res } = download.ctx;
  // `res.end(chunk)` writes its chunk whatever the status becomes during the call.
  let isEnding = false;
  beforeEnd(res, () => {
    noteStatus(download, res.statusCode);
    isEnding = true;
  });
  watchHeaders(res, {
    before(status) {
      if (isEnding || download.written?.isFlowing) closeIfOverruled(download, status);
      noteStatus(download, status);
      return statusToSend(download, status);
    },
    after: (status) => closeIfOverruled(download, status),
  });
}

function statusToSend(download: Download, status: number): number {
  const { ctx, phase, written } = download;
  const isSuccess = status < 300;
  // If an `await` is missing further up, Koa responds while we still work. That must not look like an empty file.
  if (phase.name === 'preparing' && isSuccess && assignedBody(ctx) === download.body.value) return 500;
  if (!written) return status;
  // CORS middleware may have set its headers late.
  exposeHeaders(ctx.res);
  written.dropEtagOfEmptyBody();

  // Routes often end with `ctx.status = 200`. A range, a 304 or a redirect must not pass for the whole file.
  const isWholeFilePlanned = written.plan.status < 206;
  if (!isSuccess || isWholeFilePlanned) return status;
  if (written.isStillTheBody) return written.plan.status;
  download.withdraw();
  return status;
}

/** When it is too late to take the file back, only closing the connection keeps it in. */
function closeIfOverruled({ connection, written }: Download, status: number): void {
  if (!written || !overrules(status, written.plan)) return;
  connection.close(new Error(`The status became ${status} while the download was being sent`));
}
