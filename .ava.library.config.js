// The library's own tests, which CI repeats on the newest Node. They leave out the manual, the demo and the browser.
import whole from './.ava.config.js';

export default {
  ...whole,
  files: [
    ...whole.files,
    '!test/{demo,docs}/**',
    '!test/storage/s3-links.test.ts',
    '!test/links/{html-reports,private-video}.test.ts',
  ],
};
