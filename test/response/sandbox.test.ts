import test from 'ava';
import helmet from 'koa-helmet';
import { downloadView } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

const NAME = 'content-disposition';
const CSP = 'content-security-policy';

for (const [name, options, expected] of [
  ['a.pdf', { attachment: false }, { [NAME]: 'inline; filename="a.pdf"', [CSP]: undefined }],
  ['a.mp4', { attachment: false }, { [CSP]: undefined }],
  ['a.png', { inlineTypes: ['image/*'] }, { [NAME]: 'inline; filename="a.png"' }],
  ['a.pdf', { inlineTypes: ['image/*'] }, { [NAME]: 'attachment; filename="a.pdf"' }],
  ['a.png', { inlineTypes: ['image/*'], attachment: true }, { [NAME]: 'attachment; filename="a.png"' }],
  ['a.svg', { inlineTypes: ['image/*'] }, { [CSP]: 'sandbox' }],
  ['a.html', { attachment: false }, { [CSP]: 'sandbox' }],
  ['a.xml', { attachment: false }, { [CSP]: 'sandbox' }],
  ['a.html', { attachment: false, sandbox: false }, { [CSP]: undefined }],
  [
    'a.html',
    { attachment: false, headers: { [CSP]: 'sandbox allow-scripts' } },
    { [CSP]: 'sandbox allow-scripts, sandbox' },
  ],
]) {
  test(`${name} with ${JSON.stringify(options)}`, async (t) => {
    const app = await serve(
      t,
      downloadView(() => plainFile('x', { name }), options),
    );
    t.like(await app.get(), { status: 200, text: 'x', headers: expected });
  });
}

test("an inline SVG gets the app's policy and the sandbox, in one header", async (t) => {
  const app = await serve(
    t,
    helmet(),
    downloadView(() => plainFile('', { name: 'a.svg' }), { attachment: false }),
  );
  const { headers, rawHeaders } = await app.get();
  t.regex(headers[CSP], /^default-src 'self';.*; sandbox$/);
  t.is(rawHeaders.filter((name) => name.toLowerCase() === CSP).length, 1);
});
