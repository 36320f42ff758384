#!/usr/bin/env node
import { run } from './deploy/cli.js';

void run(process.argv.slice(2)).then(({ status, stdout = '', stderr = '' }) => {
  process.stdout.write(stdout);
  process.stderr.write(stderr);
  process.exitCode = status;
});
