// A proxy in front of a real store, which fails the requests that a test chooses.
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { listen } from './app.js';

const UNAVAILABLE = '<Error><Code>ServiceUnavailable</Code><Message>Try again.</Message></Error>';

const stall = () => undefined;
const reset = (response) => response.socket?.resetAndDestroy();
const refuse = (response) => response.writeHead(503, { 'content-type': 'application/xml' }).end(UNAVAILABLE);
const pass = (response, { status, headers, body }) => response.writeHead(status, headers).end(body);

function stallInBody(response, answer) {
  const { status, headers, body } = answer;
  if (body.length === 0) return pass(response, answer);
  response.writeHead(status, headers).write(body.subarray(0, body.length >> 1));
}

/** What the client gets. With `before`, the store never sees the request. With `after`, the store has acted on it. */
export const FAULTS = {
  'a stall before the store': { before: stall },
  'a stall after the store': { after: stall },
  "a stall in the answer's body": { after: stallInBody },
  'a reset before the store': { before: reset },
  'a reset after the store': { after: reset },
  'a 503 before the store': { before: refuse },
  'a 503 after the store': { after: refuse },
};

async function forward(endpoint, { url, method, headers }, body) {
  const outgoing = httpRequest(endpoint + url, { method, headers, agent: false });
  // A store may refuse a request and hang up before it has read the body.
  outgoing.on('error', () => undefined).end(body);
  const [answer] = await once(outgoing, 'response');
  // The client's connection stays open, although the store's does not.
  delete answer.headers.connection;
  return { status: answer.statusCode, headers: answer.headers, body: await buffer(answer) };
}

/** `faultFor` gets each request, and gives one of FAULTS or nothing. `idle` waits until the store has answered all. */
export async function faultyProxy(t, endpoint, faultFor) {
  const forwarded = [];

  async function handle(request, response) {
    const { before, after = pass } = faultFor(request) ?? {};
    const body = await buffer(request);
    if (before) return before(response);
    const answering = forward(endpoint, request, body);
    forwarded.push(answering);
    after(response, await answering);
  }

  const { url } = await listen(t, (request, response) => {
    handle(request, response).catch(() => response.destroy());
  });
  return { url, idle: () => Promise.allSettled(forwarded) };
}
