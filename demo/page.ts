import type { Context } from 'koa';
import { ACCOUNTS } from './accounts.js';
import { html, type Html } from './html.js';
import type { Document, Download } from './records.js';

/** A document as the page and the API show it. */
export interface Listed extends Omit<Document, 'owner' | 'key' | 'crc32'> {
  readonly url: string;
  readonly shareUrl: string;
}

/** What went wrong, in a visitor's words. */
export interface Problem {
  readonly title: string;
  readonly advice: string;
}

export function sendPage(ctx: Context, { markup }: Html): void {
  ctx.set({
    'Content-Security-Policy': "default-src 'self'; frame-ancestors 'none'",
    'Cache-Control': 'no-store',
  });
  ctx.type = 'html';
  ctx.body = markup;
}

export function errorPage({ title, advice }: Problem): Html {
  return page(
    html``,
    html`<section>
      <h2>${title}</h2>
      <p>${advice}</p>
      <p><a href="/">Back to the vault</a></p>
    </section>`,
  );
}

export function signInPage(): Html {
  const buttons = ACCOUNTS.map(
    (account) => html`<button formaction="/session?account=${account}">Sign in as ${account}</button>`,
  );
  return page(
    html``,
    html`<section>
      <h2>Choose a demo account</h2>
      <p>There are no passwords. Each account sees only its own files.</p>
      <form method="post">${buttons}</form>
    </section>`,
  );
}

export function vaultPage(account: string, documents: Listed[], downloads: Download[]): Html {
  return page(
    html`<form method="post" action="/session">
      <span>Demo account <b>${account}</b></span> <button class="quiet">Sign out</button>
    </form>`,
    html`<section>
        <h2>Upload</h2>
        <form id="upload">
          <input type="file" name="file" aria-label="File, up to 100 MB" required />
          <button>Upload</button>
          <output>Up to 100 MB</output>
        </form>
        <form id="import">
          <input type="url" name="url" aria-label="URL to import" placeholder="https://" required />
          <button>Import</button>
          <output>From a public URL</output>
        </form>
      </section>
      <section>
        <header>
          <h2>Your files</h2>
          <nav><a href="/documents.zip">All as ZIP</a> <a href="/documents.csv">List as CSV</a></nav>
        </header>
        <ul>
          ${documents.map(documentItem)}
        </ul>
        <p class="empty">No files. Upload one above.</p>
      </section>
      <section>
        <h2>Recent downloads</h2>
        <div id="downloads">${downloadList(downloads)}</div>
      </section>`,
  );
}

function documentItem({ id, name, size, url, shareUrl }: Listed): Html {
  return html`<li>
    <div><bdi>${name}</bdi> <small>${sizeOf(size)}</small></div>
    <nav>
      <a href="${url}">Download</a>
      <a href="/documents/${id}/view">View</a>
      <button class="link" data-share="${shareUrl}" aria-expanded="false">Share</button>
      <button class="link" data-delete="/api/documents/${id}">Delete</button>
    </nav>
    <p class="share" hidden>
      <input readonly aria-label="Share link" /> <button class="quiet">Copy</button>
      <small>Anyone with this link can download the file for one hour.</small>
    </p>
    ${preview(name, `/documents/${id}/preview`)}
  </li>`;
}

function preview(name: string, url: string): Html {
  if (/\.(?:png|jpe?g|gif|webp|avif|svg)$/i.test(name)) {
    return html`<p><img src="${url}" alt="" loading="lazy" /></p>`;
  }
  if (/\.(?:wav|mp3|ogg|opus|flac|m4a)$/i.test(name)) {
    return html`<p><audio src="${url}" controls preload="metadata"></audio></p>`;
  }
  if (/\.(?:mp4|m4v|webm)$/i.test(name)) {
    return html`<p><video src="${url}" controls playsinline preload="metadata"></video></p>`;
  }
  return html``;
}

export function downloadList(downloads: Download[]): Html {
  if (downloads.length === 0) return html`<p>None yet.</p>`;
  const rows = downloads.map(
    ({ name, sender, result, time }) =>
      html`<tr>
        <td class="name"><bdi>${name}</bdi></td>
        <td>${sender}</td>
        <td>${result}</td>
        <td>${time.slice(11, 16)}</td>
      </tr>`,
  );
  return html`<table>
    <tr>
      <th>File</th>
      <th>Sent by</th>
      <th>Result</th>
      <th>Time (UTC)</th>
    </tr>
    ${rows}
  </table>`;
}

function sizeOf(bytes: number): string {
  if (bytes < 1000) return `${bytes} bytes`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(0)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

function page(corner: Html, main: Html): Html {
  return html`<!doctype html>
    <html lang="en">
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>Document vault</title>
      <link rel="stylesheet" href="/assets/style.css" />
      <script type="module" src="/assets/upload.js"></script>
      <script type="module" src="/assets/import.js"></script>
      <script type="module" src="/assets/share.js"></script>
      <script type="module" src="/assets/delete.js"></script>
      <script type="module" src="/assets/downloads.js"></script>
      <header>
        <h1>Document vault <small>a koa-downloadview demo</small></h1>
        ${corner}
      </header>
      <main>${main}</main>
    </html>`;
}
