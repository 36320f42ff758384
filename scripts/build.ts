// Builds dist/. Node, Jest, Bun and Deno all load one CommonJS copy, so `require` and `import` give the same classes.
//
//   dist/cjs/       the library as CommonJS, with its types
//   dist/index.js   for `import`: re-exports dist/cjs, as do the other entry points beside it
//   dist/esm/       the library as ES modules, for bundlers, which use it for both `require` and `import`
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const ENTRY_POINTS = ['index', 's3', 'deploy', 'testing'];
const require = createRequire(import.meta.url);

function compile(...flags: string[]): void {
  const tsc = [require.resolve('typescript/bin/tsc'), '--project', 'tsconfig.build.json'];
  execFileSync(process.execPath, [...tsc, ...flags], { stdio: 'inherit' });
}

rmSync('dist', { recursive: true, force: true });
compile('--module', 'commonjs', '--outDir', 'dist/cjs', '--declaration');
compile('--module', 'es2022', '--outDir', 'dist/esm', '--noCheck', '--removeComments');
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

for (const entry of ENTRY_POINTS) {
  // The names are listed, because `export *` would also export `__esModule`.
  const names = Object.keys(require(`../dist/cjs/${entry}.js`) as object);
  writeFileSync(`dist/${entry}.js`, `export { ${names.join(', ')} } from './cjs/${entry}.js';\n`);
  writeFileSync(`dist/${entry}.d.ts`, `export * from './cjs/${entry}.js';\n`);
}
writeFileSync('dist/bin.js', "#!/usr/bin/env node\nimport './cjs/bin.js';\n", { mode: 0o755 });
