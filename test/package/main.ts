import { scenario } from './scenario.js';

scenario().then(console.log, (error) => {
  console.error(error);
  process.exit(1);
});
