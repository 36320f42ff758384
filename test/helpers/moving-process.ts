// Starts one move for each step that a move has, halts each just before its step, and then is killed.
// To start a process for each step would show the same, and take many times as long.
import { join } from 'node:path';
import { FileSystemStorage } from '../../lib/storage/disk/file-system-storage.js';
import { interruptSteps } from './disk-steps.js';

const { top, cases } = JSON.parse(process.argv[2]);
const { atStep } = await interruptSteps();

for (const { name, step, to, overwrite } of cases) {
  const storage = new FileSystemStorage({ root: join(top, name) });
  await new Promise((next, fail) => {
    const halt = () => new Promise(() => next());
    atStep(step, halt, () => storage.move('from', to, { overwrite })).then(next, fail);
  });
}
process.kill(process.pid, 'SIGKILL');
