// Makes the library and the tests load the version of the AWS SDK that the variable SDK names, such as 3.940.
import { register } from 'node:module';
import process from 'node:process';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) register(import.meta.url);

export function resolve(specifier, context, nextResolve) {
  const [, name] = /^@aws-sdk\/(client-s3|s3-request-presigner)$/.exec(specifier) ?? [];
  if (!name) return nextResolve(specifier, context);
  return nextResolve(`${name}-${process.env.SDK}`, { ...context, parentURL: import.meta.url });
}
