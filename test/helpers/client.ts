import { once } from 'node:events';
import http from 'node:http';

// The real timers are taken now, before a test can fake them. They run on a monotonic clock.
const { setTimeout, clearTimeout } = globalThis;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Sends a request with its path exactly as given, and resolves when the headers are in. */
export async function begin(url, { body, ...options }: Record<string, unknown> = {}) {
  const [, origin, path] = /^(\w+:\/\/[^/]+)(.*)$/s.exec(url);
  const request = http.request(origin, { path: path || '/', agent: false, ...options });
  request.end(body);
  const [response] = await once(request, 'response');
  // A broken connection is reported on both; the response says it through `complete`.
  request.on('error', () => {});
  response.on('error', () => {});
  return response;
}

/** Reads what is left of a response. `complete` is false if the connection broke. */
export async function finish(response) {
  const chunks = [];
  if (!response.closed) {
    response.on('data', (chunk) => chunks.push(chunk)).resume();
    await new Promise((resolve) => response.on('close', resolve));
  }
  const body = Buffer.concat(chunks);
  const { statusCode: status, headers, rawHeaders, complete } = response;
  return {
    status,
    headers,
    rawHeaders,
    complete,
    body,
    get text() {
      return body.toString();
    },
  };
}

export async function request(url, options = {}) {
  return finish(await begin(url, options));
}

/** Leaves after the first chunk of the body. */
export async function abandon(url, options = {}) {
  const response = await begin(url, options);
  await once(response, 'data');
  response.destroy();
}

/** The requests that a test makes of one origin. */
export function clientOf(url) {
  return {
    url,
    get: (path = '/', headers = {}) => request(url + path, { headers }),
    head: (path = '/', headers = {}) => request(url + path, { method: 'HEAD', headers }),
    post: (path = '/', headers = {}, body = 'a=1') => request(url + path, { method: 'POST', headers, body }),
  };
}

/**
 * Waits for something that happens after the response. The limit only ends a test that would hang, and it holds even
 * if the condition never settles.
 */
export async function until(condition, limitMs = 30_000) {
  let timer;
  const deadline = new Promise((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`This never became true: ${condition}`)), limitMs);
  });
  const inTime = (promise) => Promise.race([deadline, promise]);
  try {
    while (!(await inTime(condition()))) await inTime(sleep(10));
  } finally {
    clearTimeout(timer);
  }
}

/** The name that a browser takes from a Content-Disposition. */
export function savedName(disposition) {
  const extended = /filename\*=UTF-8''([^;]*)$/.exec(disposition);
  return extended ? decodeURIComponent(extended[1]) : /filename="([^"]*)"/.exec(disposition)?.[1];
}

/** The parts of a multipart/byteranges response. */
export function partsOf({ headers, body }) {
  const boundary = /boundary=(.+)$/.exec(headers['content-type'])[1];
  return `\r\n${body.toString('latin1')}`
    .split(`\r\n--${boundary}`)
    .slice(1, -1)
    .map((part) => {
      const at = part.indexOf('\r\n\r\n');
      const field = (name) => new RegExp(`${name}: (.*)`, 'i').exec(part.slice(0, at))?.[1];
      return {
        range: field('content-range'),
        type: field('content-type'),
        body: Buffer.from(part.slice(at + 4), 'latin1'),
      };
    });
}
