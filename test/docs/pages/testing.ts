import Router from '@koa/router';
import Koa from 'koa';
import { downloadView, xAccelRedirect } from 'koa-downloadview';
import { example } from '../../helpers/manual.js';

function createApp(storage, mediaRoot) {
  const view = downloadView(({ params }) => storage.file(`${params.id}.csv`), { filename: 'Report 7.csv' });
  const app = new Koa();
  if (mediaRoot) app.use(xAccelRedirect({ mediaRoot, mediaUrl: '/protected' }));
  return app.use(new Router().get('/reports/:id', view).routes());
}

for (const marker of ['assertDownload', 'checkStorage']) {
  example('testing', marker, async (t, run) => {
    const [before, tests, after] = [[], [], []];
    const jest = {
      beforeAll: (step) => before.push(step),
      test: (_title, step) => tests.push(step),
      afterAll: (step) => after.push(step),
    };
    await run({ globals: { ...jest, createApp } });
    for (const step of [...before, ...tests, ...after]) await step();
    t.is(tests.length, 2);
  });
}
