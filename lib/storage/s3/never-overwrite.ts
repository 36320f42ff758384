// Saves objects without ever replacing one, although other instances save too. A store is trusted with the condition
// `If-None-Match: *` only if it is known to obey it. Whenever there is doubt, the key gets a random suffix.
//
//   Condition   File    What is known about the key                       It is saved
//   ---------   -----   -----------------------------------------------   ---------------------------------------
//   any         any     another save through this object wants it         with a suffix
//   obeyed      small   nothing                                           on condition, or else with a suffix
//   obeyed      large   a claim finds an object or a rival                with a suffix
//   obeyed      large   it finds neither, or cannot look                  on condition, or else KEY_TAKEN
//   other       small   a claim proves that it is free and ours alone     under the key
//   other       large   the same, and it is still free at the end         under the key, or else KEY_TAKEN
//   other       any     anything less                                     with a suffix
//
// A large file needs a claim (see claim.ts) even where the condition is obeyed. It would otherwise learn only at its
// end, when its stream is spent, that the key is taken. Without the condition, one window remains: a program that
// makes no claim can write the key between our last look and our write.
import { withSuffix } from '../keys.js';
import type { Bucket } from './bucket.js';
import { claimKey, completeIfStillFree } from './claim.js';
import { blameOnCondition, StoreConditions } from './conditions.js';
import { uploadWhole } from './upload-whole.js';
import { inStore, keyTaken } from './s3-error.js';
import { putRequest, writeObject, type Saving, type WriteRequest } from './write-object.js';

export class NeverOverwriteWriter {
  readonly #bucket: Bucket;
  readonly #conditions: StoreConditions;
  /** The keys that saves through this object are working on. */
  readonly #wanted = new Set<string>();

  /** Without `conditionalWrites`, the endpoint and the store's answers decide. */
  constructor(bucket: Bucket, conditionalWrites: boolean | undefined) {
    this.#bucket = bucket;
    this.#conditions = new StoreConditions(bucket, conditionalWrites);
  }

  /** Returns the key that was used. An error of the content is passed on as it is. */
  async save(key: string, saving: Saving, isKnownTaken: boolean): Promise<string> {
    const mayUseKey = !isKnownTaken && !this.#wanted.has(key);
    if (mayUseKey) this.#wanted.add(key);
    try {
      const firstPart = await saving.parts.next();
      if (mayUseKey && (await this.#saveUnderKey(key, firstPart, saving))) return key;
      return await this.#saveWithSuffix(key, firstPart, saving);
    } finally {
      if (mayUseKey) this.#wanted.delete(key);
    }
  }

  /** Returns false, with nothing stored and nothing more read, if the key is or may be taken. */
  async #saveUnderKey(key: string, firstPart: Buffer, saving: Saving): Promise<boolean> {
    const bucket = this.#bucket;
    const isSmall = saving.parts.isDone;
    const isObeyed = (await this.#conditions.support()) === 'obeyed';
    const put = putRequest(bucket, key, firstPart, saving);
    if (isSmall && isObeyed) return this.#write(key, saving, put, 'needs the condition');

    const claim = await inStore(bucket.name, claimKey(bucket, key, saving.params));
    if (!claim) return false;
    const { upload, isProven } = claim;
    try {
      if (!isProven && !isObeyed) return false;
      // For a small file, the upload is only the claim. It is held during the write, and then discarded.
      if (isSmall) return await this.#write(key, saving, put, 'is free');

      await upload.addAll(firstPart, saving.parts);
      const keyState = isProven ? 'is free' : 'needs the condition';
      const complete = (): Promise<boolean> => this.#write(key, saving, upload.complete, keyState);
      const isWritten = isObeyed
        ? await complete()
        : await completeIfStillFree(bucket, key, saving.params, complete);
      if (!isWritten) throw keyTaken();
      return true;
    } finally {
      await upload.discard();
    }
  }

  /** The suffix has 40 random bits, so nobody else wants the same key, and no condition is needed. */
  async #saveWithSuffix(wanted: string, firstPart: Buffer, saving: Saving): Promise<string> {
    const key = withSuffix(wanted);
    await uploadWhole(this.#bucket, key, firstPart, saving, { isKeyRandom: true });
    return key;
  }

  /** Returns false if the key is, or may be, taken. */
  async #write(
    key: string,
    saving: Saving,
    request: WriteRequest,
    keyState: 'needs the condition' | 'is free',
  ): Promise<boolean> {
    const bucket = this.#bucket;
    const write = async (condition: '*' | undefined): Promise<boolean> =>
      (await writeObject(bucket, key, saving, request, condition)) === 'written';
    const writePlainly = async (): Promise<boolean> => keyState === 'is free' && (await write(undefined));
    const support = await this.#conditions.support();
    if (support === 'refused') return writePlainly();
    try {
      // A store that obeys unknown to us is safer with the condition.
      return await write('*');
    } catch (error) {
      const blame = blameOnCondition(error, support);
      if (blame === 'none') throw error;
      const isWritten = await writePlainly();
      // If a plain write fails too, the cause was some other part of the request.
      if (isWritten && blame === 'likely') this.#conditions.noteRefusal();
      return isWritten;
    }
  }
}
