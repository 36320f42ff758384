import { listen } from './app.js';

/** Answers as a plain file server would. */
export function sendBytes(request, response, content, headers = { etag: '"v1"' }) {
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(request.headers.range) ?? [];
  const part = first ? content.subarray(Number(first), Number(last) + 1) : content;
  if (first && part.length === 0) {
    return response.writeHead(416, { 'content-range': `bytes */${content.length}` }).end();
  }
  const range = first && {
    'content-range': `bytes ${first}-${Number(first) + part.length - 1}/${content.length}`,
  };
  response.writeHead(first ? 206 : 200, { 'content-length': part.length, ...range, ...headers }).end(part);
}

/** An HTTP origin that notes its requests, and how many of its responses are unfinished. */
export async function origin(t, handler) {
  const state = { requests: [], open: 0 };
  const served = await listen(t, (request, response) => {
    state.requests.push(request);
    state.open++;
    response.on('close', () => state.open--);
    handler(request, response);
  });
  return Object.assign(state, served);
}
