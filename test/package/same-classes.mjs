// `require` and `import` must give the same classes and functions, or `instanceof` would fail between them.
import * as main from 'koa-downloadview';
import * as deploy from 'koa-downloadview/deploy';
import * as s3 from 'koa-downloadview/s3';
import * as testing from 'koa-downloadview/testing';
import assert from 'node:assert/strict';
import required from './required.cjs';

for (const [entry, imported] of Object.entries({ main, deploy, s3, testing })) {
  assert.notEqual(Object.keys(imported).length, 0);
  assert.deepEqual({ ...imported }, { ...required[entry] });
}
console.log('passed');
