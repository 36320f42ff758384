import { chromium } from 'playwright-core';
import { which } from './programs.js';

/** A page in Chromium, at the width of a phone. */
export async function newPage(t) {
  const browser = await chromium.launch({
    executablePath: which('chromium'),
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--disable-quic',
    ],
    // Without a UTF-8 locale, Chromium cannot save under any name but an ASCII one.
    env: { ...process.env, LC_ALL: 'C.UTF-8' },
  });
  t.teardown(() => browser.close());
  return browser.newPage({ viewport: { width: 360, height: 740 } });
}
