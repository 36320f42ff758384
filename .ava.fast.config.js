// `npm run test:fast` needs no build, server or browser. Each test file costs a process, so it takes the folders that
// hold the request's path through the library, and leaves the stress tests to `npm test`.
import whole from './.ava.config.js';

export default {
  ...whole,
  files: [
    'test/*.test.ts',
    'test/{http,response,koa,views,offload,links}/*.test.ts',
    '!test/koa/{body-stream,combinations,hosts,leaks,monitoring-agents}.test.ts',
    // These need a browser.
    '!test/links/{html-reports,private-video}.test.ts',
    // This one checks the build.
    '!test/public-names.test.ts',
    // These have little or nothing to run without a reverse proxy.
    '!test/offload/{internal-redirect,nginx,parity,remote}.test.ts',
  ],
  environmentVariables: { ...whole.environmentVariables, FAST_TESTS: '1' },
};
