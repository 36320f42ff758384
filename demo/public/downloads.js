/* global document, fetch, setTimeout */
const INTERVAL_MS = 2000;
const list = document.querySelector('#downloads');
let shown;

async function refresh() {
  const response = await fetch('/downloads');
  if (!response.ok) return;
  // The server has escaped the names. An unchanged list is left alone, so that selected text stays selected.
  const markup = await response.text();
  if (markup !== shown) list.innerHTML = markup;
  shown = markup;
}

async function poll() {
  // While the server is away, the list stays as it is until a later try succeeds.
  if (!document.hidden) await refresh().catch(() => {});
  setTimeout(poll, INTERVAL_MS);
}

if (list) setTimeout(poll, INTERVAL_MS);
