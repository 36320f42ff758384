import { EventEmitter, once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { downloadView, LocalFile, MemoryStorage, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { until } from '../../helpers/client.js';
import { folder, plainFile } from '../../helpers/files.js';

class Subclass extends ZipFile {
  stat(options) {
    return super.stat(options);
  }
}

function withoutOptions(zip) {
  return {
    name: zip.name,
    stat: () => zip.stat(),
    open: (options) => zip.open(options),
    afterDownload: () => zip.afterDownload(),
  };
}

async function* iterate(first, late) {
  yield first;
  yield await late();
}

const ARCHIVES = {
  'an iterator': (first, late) => new ZipFile(iterate(first, late)),
  'a nested iterator': (first, late) => new ZipFile([new ZipFile(iterate(first, late))]),
  "a subclass's function": (first, late) => new Subclass(() => iterate(first, late)),
  "a wrapped archive's function": (first, late) => withoutOptions(new ZipFile(() => iterate(first, late))),
  "a subclass's onError": (first, late) =>
    new Subclass([first, plainFile('b', { stat: () => Promise.reject(new Error('down')) })], {
      onError: late,
    }),
};

for (const [name, make] of Object.entries(ARCHIVES)) {
  test(`a temporary entry that ${name} gives after a save was aborted is deleted`, async (t) => {
    const root = await folder(t, { late: 'a' });
    const abort = new AbortController();
    const events = new EventEmitter();
    const first = plainFile('a', { afterDownload: () => void events.emit('released') });
    async function late() {
      const released = once(events, 'released');
      abort.abort(new Error('stopped'));
      await released;
      return new LocalFile(join(root, 'late'), { temporary: true });
    }
    const saving = new MemoryStorage().save('a.zip', make(first, late), { signal: abort.signal });
    await t.throwsAsync(saving, { message: 'stopped' });
    await until(() => readdirSync(root).length === 0, 5000);
  });
}

test("a download of a shared subclass leaves another download's temporary entries alone", async (t) => {
  const root = await folder(t, { slow: 'a', fast: 'b' });
  const temporary = (name) => new LocalFile(join(root, name), { temporary: true });
  const events = new EventEmitter();
  async function* slow() {
    yield temporary('slow');
    events.emit('listed');
    await once(events, 'resume');
  }
  const lists = [slow(), [temporary('fast')]];
  const zip = new Subclass(() => lists.shift());
  const app = await serve(
    t,
    downloadView(() => zip),
  );
  const slowResponse = app.get();
  await once(events, 'listed');
  await app.get();
  await until(() => app.outcomes.length === 1, 5000);
  events.emit('resume');
  t.like(await slowResponse, { status: 200, complete: true });
  await until(() => readdirSync(root).length === 0, 5000);
});
