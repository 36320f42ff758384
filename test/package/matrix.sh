#!/usr/bin/env bash
# Runs the scenario with each tool. .ci/package starts this in a copy of this folder, after it has added usage.ts.
set -euo pipefail
export PATH=$PWD/node_modules/.bin:$PATH AWS_EC2_METADATA_DISABLED=true
export DENO_NO_UPDATE_CHECK=1 DENO_DIR=$PWD/.deno DO_NOT_TRACK=1

check() {
  if timeout 180 "${@:2}" >output.log 2>&1 && { [ "$2" != node ] || grep -qx passed output.log; }; then
    echo "✔ $1"
  else
    cat output.log
    echo "✘ $1"
    exit 1
  fi
}

mkdir commonjs module
for type in commonjs module; do
  cp main.ts scenario.ts usage.ts $type
  echo "{ \"type\": \"$type\" }" >$type/package.json
done

# The declarations of the AWS SDK make skipLibCheck the rule here. .ci/package checks ours without it.
for typescript in typescript typescript-6; do
  tsc=node_modules/$typescript/bin/tsc
  flags=(--strict --target es2022 --types node --esModuleInterop --skipLibCheck)
  # TypeScript 6 asks every project that still uses node10 for this flag.
  if [ $typescript = typescript-6 ]; then flags+=(--ignoreDeprecations 6.0); fi
  while read -r type module resolution; do
    title="TypeScript $($tsc --version | cut -d' ' -f2), type $type, module $module, resolution $resolution"
    check "$title: compiles" $tsc "${flags[@]}" --module "$module" --moduleResolution "$resolution" "$type"/*.ts
    check "$title: runs" node "$type/main.js"
  done <<END
commonjs commonjs node10
commonjs node16 node16
commonjs nodenext nodenext
module node16 node16
module nodenext nodenext
module esnext bundler
END
done

sed -e "1s#.*#const { scenario } = require('./scenario');#" scenario.spec.ts >commonjs/scenario.spec.js
sed -e "1s#.*#import { scenario } from './scenario.js';#" scenario.spec.ts >module/scenario.spec.js
echo "test('the same classes', () => import('../same-classes.mjs'), 60_000);" >module/classes.spec.js
echo '{ "compilerOptions": { "module": "commonjs", "target": "es2022", "esModuleInterop": true } }' >tsconfig.json
check 'Jest' jest commonjs/scenario.spec.js
check 'Jest with ts-jest' jest --preset ts-jest scenario.spec.ts
check 'Jest as ESM' env NODE_OPTIONS=--experimental-vm-modules jest module/ --transform '{}'
check 'Vitest' vitest run --globals scenario.spec.ts module/classes.spec.js

# Koa is CommonJS, so an ESM bundle that holds it needs this banner, with or without our library.
banner="import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);"
bundles=$(mktemp -d)
trap 'rm -rf "$bundles"' EXIT
bundle() { esbuild --bundle --platform=node --log-level=error "$@"; }
for entry in main.ts same-classes.mjs; do
  bundle $entry --minify --outfile="$bundles/bundle.cjs"
  check "esbuild, CommonJS: $entry" node "$bundles/bundle.cjs"
  bundle $entry --format=esm --banner:js="$banner" --outfile="$bundles/bundle.mjs"
  check "esbuild, ESM: $entry" node "$bundles/bundle.mjs"
done

check 'Node: the same classes' node same-classes.mjs
for entry in module/main.js commonjs/main.js same-classes.mjs; do
  check "Bun: $entry" bun --no-install $entry
  check "Deno: $entry" deno run --allow-all --cached-only $entry
done
