import { AssertionError } from 'node:assert';
import type { CustomStorage, SaveInput, SaveOptions } from '../storage/storage.js';

/** The storage under test. `save` takes a name, and puts the folder in front of it. */
export interface Trial {
  readonly storage: CustomStorage;
  readonly folder: string;
  /** The keys to delete at the end. */
  readonly keys: Set<string>;
  readonly save: (name: string, content: SaveInput, options?: SaveOptions) => Promise<string>;
  readonly holds: (key: string, text: string) => Promise<boolean>;
  readonly isMissing: (key: string) => Promise<boolean>;
}

export function expect(holds: boolean, what: string): void {
  if (!holds) throw new AssertionError({ message: `Expected ${what}` });
}
