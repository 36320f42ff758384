// Each host runs an app in its own way, and gives one function that makes a request of it.
// The result is { status, headers, body, complete }. `leave` is the moment at which the client disconnects.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import serverlessExpress from '@codegenie/serverless-express';
import inject from 'light-my-request';
import serverlessHttp from 'serverless-http';
import { finish } from './client.js';

const BROKEN = { complete: false, headers: {}, body: Buffer.alloc(0) };

let pem;

/** A self-signed certificate for 127.0.0.1 and localhost, with its key. */
export function certificate() {
  const flags = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=localhost
    -addext subjectAltName=IP:127.0.0.1,DNS:localhost -keyout - -out -`;
  pem ??= String(execFileSync('openssl', flags.split(/\s+/), { stdio: ['ignore', 'pipe', 'ignore'] }));
  return { key: pem, cert: pem };
}

async function start(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close();
    server.closeAllConnections?.();
  });
  return server.address().port;
}

const http1 = (client, tls) => async (t, app) => {
  const port = await start(t, client.createServer(tls?.() ?? {}, app.callback()));
  return ({ method, path, headers, body, leave }) =>
    new Promise((resolve) => {
      const agent = new client.Agent({ keepAlive: true, ca: tls?.().cert });
      const done = (result) => (agent.destroy(), resolve(result));
      const request = client.request({ host: '127.0.0.1', port, method, path, headers, agent });
      request.on('error', () => request.res ?? done(BROKEN));
      request.on('response', (response) => {
        finish(response.on('error', () => {})).then((result) => done(leave ? BROKEN : result));
        if (leave === 'after the headers') response.destroy();
        if (leave === 'after some bytes') response.once('data', () => response.destroy());
      });
      request.end(body, () => leave === 'at once' && request.destroy());
    });
};

async function overHttp2(t, app) {
  const port = await start(t, http2.createServer(app.callback()));
  const session = http2.connect(`http://127.0.0.1:${port}`);
  t.teardown(() => session.destroy());
  return ({ method = 'GET', path, headers, body, leave }) =>
    new Promise((resolve) => {
      const abort = new AbortController();
      const stream = session.request(
        { ':method': method, ':path': path, ...headers },
        { signal: abort.signal },
      );
      const chunks = [];
      let head;
      const leaveIf = (moment) => leave === moment && abort.abort();
      stream.on('error', () => {}).end(body);
      setImmediate(leaveIf, 'at once');
      stream.on('response', (received) => ((head = received), leaveIf('after the headers')));
      stream.on('data', (chunk) => (chunks.push(chunk), leaveIf('after some bytes')));
      // A server that has not read the whole upload may leave the stream half open.
      stream.on('end', () => stream.close());
      stream.on('close', () => {
        const complete = head !== undefined && stream.rstCode === 0 && !abort.signal.aborted;
        resolve({ status: head?.[':status'], headers: head ?? {}, body: Buffer.concat(chunks), complete });
      });
    });
}

/** Calls a Lambda handler with the event that API Gateway would send. */
const lambda = (wrap) => (_t, app) => {
  const handler = wrap(app);
  return async ({ method = 'GET', path, headers = {}, body }) => {
    const [rawPath, rawQueryString = ''] = path.split('?');
    const requestContext = { http: { method, path: rawPath, sourceIp: '127.0.0.1' } };
    const content = { body: body?.toString('base64'), isBase64Encoded: body !== undefined };
    const event = {
      version: '2.0',
      rawPath,
      rawQueryString,
      headers: { ...headers },
      requestContext,
      ...content,
    };
    const result = await handler(event, {}).catch(() => undefined);
    if (!result) return BROKEN;
    const bytes = Buffer.from(result.body, result.isBase64Encoded ? 'base64' : 'utf8');
    const asText = Object.entries(result.headers).map(([name, value]) => [name, String(value)]);
    return { status: result.statusCode, headers: Object.fromEntries(asText), body: bytes, complete: true };
  };
};

const injected = (_t, app) => (request) =>
  inject(app.callback(), {
    method: request.method,
    url: request.path,
    headers: request.headers,
    payload: request.body,
  }).then(
    ({ statusCode, headers, rawPayload }) => ({
      status: statusCode,
      headers,
      body: rawPayload,
      complete: true,
    }),
    () => BROKEN,
  );

const silent = Object.fromEntries(
  ['error', 'warn', 'info', 'verbose', 'debug'].map((level) => [level, () => {}]),
);

export const HOSTS = {
  'HTTP/1.1': http1(http),
  HTTPS: http1(https, certificate),
  'HTTP/2': overHttp2,
  'serverless-http': lambda((app) => serverlessHttp(app, { binary: true })),
  'serverless-express': lambda((app) =>
    serverlessExpress({ app, log: silent, binarySettings: { isBinary: () => true } }),
  ),
  'light-my-request': injected,
};

/** Runs middleware on a host, and collects what the app reports. */
export async function hostApp(t, host, Koa, ...middleware) {
  const app = new Koa();
  const [errors, outcomes] = [[], []];
  app.on('error', (error) => errors.push(error)).on('download', (outcome) => outcomes.push(outcome));
  for (const one of middleware) app.use(one);
  return { errors, outcomes, ask: await HOSTS[host](t, app) };
}
