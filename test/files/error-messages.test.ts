// The library's errors show a client no path and no URL, even in an app that sends every error's message.
import { join } from 'node:path';
import test from 'ava';
import { downloadView, HttpFile, LocalFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { folder, plainFile } from '../helpers/files.js';
import { origin } from '../helpers/origin.js';

const showMessage = (ctx, next) =>
  next().catch(({ status, message }) => Object.assign(ctx, { status, body: message }));

async function failureOf(t, file) {
  const view = downloadView(() => file);
  return (await serve(t, showMessage, view)).get();
}

for (const [fault, handler] of Object.entries({
  'answers 500': (request, response) => response.writeHead(500).end(request.url),
  'hangs up': (request) => request.socket.destroy(),
  'redirects in a circle': (request, response) => response.writeHead(302, { location: request.url }).end(),
  'redirects to another scheme': (_request, response) =>
    response.writeHead(302, { location: 'hidden:a' }).end(),
})) {
  test(`the error for an origin that ${fault} shows no URL`, async (t) => {
    const source = await origin(t, handler);
    const { status, text } = await failureOf(t, new HttpFile(`${source.url}/hidden?token=1`));
    t.is(status, 502);
    t.notRegex(text, /hidden|token|127\.0\.0\.1/);
  });
}

test('the error for a missing file shows no path', async (t) => {
  const root = await folder(t);
  for (const file of [new LocalFile('hidden', { root }), new LocalFile(join(root, 'hidden'))]) {
    t.like(await failureOf(t, file), { status: 404, text: 'Not Found' });
  }
});

test('the error for a source that throws does not repeat its message', async (t) => {
  const file = plainFile('', { stat: () => Promise.reject(new Error('Cannot open /srv/hidden')) });
  const { status, text } = await failureOf(t, file);
  t.is(status, 500);
  t.notRegex(text, /hidden/);
});
