export default {
  files: ['test/**/*.test.ts', '!**/node_modules'],
  extensions: { ts: 'module' },
  nodeArguments: ['--import=tsx'],
  workerThreads: false, // Node 20 does not apply --import to worker threads
  timeout: '3m',
  environmentVariables: { AWS_EC2_METADATA_DISABLED: 'true' },
};
