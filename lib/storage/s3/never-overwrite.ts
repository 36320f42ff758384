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
import { codeOf } from '../../errors.js';
import { withSuffix } from '../keys.js';
import { claimKey, completeIfStillFree } from './claim.js';
import { blameOnCondition, supportAt, type Support } from './conditions.js';
import { withDeadline } from './deadline.js';
import { uploadWhole } from './upload-whole.js';
import { keyTaken } from './s3-error.js';
import type { Saving } from './saving.js';
import { putRequest, writeObject, type WriteRequest } from './write-object.js';

export class NeverOverwriteWriter {
  #support: Support | undefined;
  /** The keys that saves through this object are working on. */
  readonly #wanted = new Set<string>();

  /** Without `conditionalWrites`, the endpoint and the store's answers decide. */
  constructor(conditionalWrites: boolean | undefined) {
    if (conditionalWrites !== undefined) this.#support = conditionalWrites ? 'obeyed' : 'refused';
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

  async #supportFor({ bucket, signal }: Saving): Promise<Support> {
    try {
      this.#support ??= await withDeadline(bucket, { signal }, () => supportAt(bucket));
      return this.#support;
    } catch (error) {
      signal?.throwIfAborted();
      if (codeOf(error) === 'UPSTREAM_TIMEOUT') throw error;
      // This is not remembered, because the credentials may be there next time.
      return 'unknown';
    }
  }

  /** Returns false, with nothing stored and nothing more read, if the key is or may be taken. */
  async #saveUnderKey(key: string, firstPart: Buffer, saving: Saving): Promise<boolean> {
    const isSmall = saving.parts.isDone;
    const isObeyed = (await this.#supportFor(saving)) === 'obeyed';
    const put = putRequest(saving, key, firstPart);
    if (isSmall && isObeyed) return this.#write(key, saving, put, 'needs the condition');

    const claim = await claimKey(saving, key);
    if (!claim) return false;
    const { upload, isProven } = claim;
    let mayStillArrive = false;
    try {
      if (!isProven && !isObeyed) return false;
      // For a small file, the upload is only the claim. It is held during the write, and then discarded.
      if (isSmall) return await this.#write(key, saving, put, 'is free');

      await upload.addAll(firstPart);
      const keyState = isProven ? 'is free' : 'needs the condition';
      const complete = (): Promise<boolean> => this.#write(key, saving, upload.complete, keyState);
      const isWritten = isObeyed ? await complete() : await completeIfStillFree(saving, key, complete);
      if (!isWritten) throw keyTaken();
      return true;
    } catch (error) {
      // A PutObject that was given up could replace a later save's object, so its claim stays.
      mayStillArrive = isSmall && codeOf(error) === 'UPSTREAM_TIMEOUT';
      throw error;
    } finally {
      if (!mayStillArrive) await upload.discard();
    }
  }

  /** The suffix has 40 random bits, so nobody else wants the same key, and no claim is needed. */
  async #saveWithSuffix(wanted: string, firstPart: Buffer, saving: Saving): Promise<string> {
    const key = withSuffix(wanted);
    // The condition is sent all the same, because a bucket's policy may demand it.
    await uploadWhole(saving, key, firstPart, (request) => this.#write(key, saving, request, 'is free'));
    return key;
  }

  /** Returns false if the key is, or may be, taken. */
  async #write(
    key: string,
    saving: Saving,
    request: WriteRequest,
    keyState: 'needs the condition' | 'is free',
  ): Promise<boolean> {
    const writePlainly = async (): Promise<boolean> =>
      keyState === 'is free' && writeObject(saving, key, request);
    const support = await this.#supportFor(saving);
    if (support === 'refused') return writePlainly();
    try {
      // A store that obeys unknown to us is safer with the condition.
      return await writeObject(saving, key, request, '*');
    } catch (error) {
      const blame = blameOnCondition(error, support);
      if (blame === 'none') throw error;
      const isWritten = await writePlainly();
      // If a plain write fails too, the cause was some other part of the request.
      if (isWritten && blame === 'likely') this.#support = 'refused';
      return isWritten;
    }
  }
}
