// Checks the methods of a ManagedStorage, where a custom storage has them. It may have older methods of the same names
// that mean something else. One that returns nothing, or a `list` that cannot be iterated, is taken for such a method.
import { codeOf, ignore } from '../errors.js';
import type { ManagedStorage } from '../storage/storage.js';
import { isAsyncIterable } from '../streams/from-content.js';
import { expect, type Trial } from './trial.js';

type Optional = Partial<Pick<ManagedStorage, 'exists' | 'list' | 'copy' | 'move' | 'deleteFolder'>>;

export async function checkManagedMethods(trial: Trial): Promise<void> {
  const storage = trial.storage as Optional;
  await checkExists(storage, trial);
  await checkList(storage, trial);
  await checkTransfer(storage, trial, 'copy');
  await checkTransfer(storage, trial, 'move');
  await checkDeleteFolder(storage, trial);
}

async function checkExists(storage: Optional, { folder, save }: Trial): Promise<void> {
  if (typeof storage.exists !== 'function') return;
  expect(await storage.exists(await save('present', 'a')), 'exists() to be true for a file');
  expect(!(await storage.exists(`${folder}/absent`)), 'exists() to be false for a missing file');
}

async function checkList(storage: Optional, { folder, save }: Trial): Promise<void> {
  if (typeof storage.list !== 'function') return;
  const inside = [await save('listed/a', 'abc'), await save('listed/b/c', 'abc')];
  await save('listed-too/a', 'abc');
  const listing = storage.list(`${folder}/listed`);
  if (!isAsyncIterable(listing)) return Promise.resolve(listing).catch(ignore);

  const keys: string[] = [];
  for await (const { key, size, file } of listing) {
    expect(size === 3 && (await file.stat()).size === 3, 'list() to give each file with its size');
    keys.push(key);
  }
  expect(
    keys.sort().join() === inside.join(),
    'list() to give the keys in a folder and below it, and no others',
  );
}

async function checkTransfer(storage: Optional, trial: Trial, method: 'copy' | 'move'): Promise<void> {
  if (typeof storage[method] !== 'function') return;
  const { save, holds, isMissing } = trial;
  const [from, to] = [await save(`${method}/from`, 'source'), await save(`${method}/to`, 'taken')];
  const used: unknown = await storage[method](from, to);
  if (typeof used !== 'string') return;
  trial.keys.add(used);
  expect(await holds(to, 'taken'), `${method}() never to overwrite a file`);
  expect(await holds(used, 'source'), `${method}() to return the key that it used`);
  if (method === 'copy') expect(await holds(from, 'source').catch(() => false), 'copy() to leave its source');
  else expect(await isMissing(from), 'move() to remove its source');
}

// An empty folder name is not tried, because a storage that gets it wrong would lose the app's own files.
async function checkDeleteFolder(storage: Optional, { folder, save, isMissing }: Trial): Promise<void> {
  if (typeof storage.deleteFolder !== 'function') return;
  const [inside, beside] = [await save('doomed/a/b', 'a'), await save('doomed-not/a', 'a')];
  const count: unknown = await storage.deleteFolder(`${folder}/doomed`);
  if (typeof count !== 'number') return;
  expect(
    count === 1 && (await isMissing(inside)),
    'deleteFolder() to remove the files below a folder, and count them',
  );
  expect(!(await isMissing(beside)), 'deleteFolder() to match whole segments');
  const refusal = await storage.deleteFolder(`${folder}/doomed-not/`).then(ignore, codeOf);
  expect(refusal === 'INVALID_KEY', 'deleteFolder() to refuse a slash at the end with INVALID_KEY');
}
