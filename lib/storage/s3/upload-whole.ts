import { MultipartUpload } from './multipart-upload.js';
import { keyTaken } from './s3-error.js';
import type { Saving } from './saving.js';
import { putRequest, writeObject, type WriteRequest } from './write-object.js';

/** Uploads content to a key that needs no claim. `write` sends the last request, which makes the object appear. */
export async function uploadWhole(
  saving: Saving,
  key: string,
  firstPart: Buffer,
  write = (request: WriteRequest): Promise<boolean> => writeObject(saving, key, request),
): Promise<void> {
  const upload = saving.parts.isDone ? undefined : await MultipartUpload.begin(saving, key);
  try {
    await upload?.addAll(firstPart);
    const isWritten = await write(upload?.complete ?? putRequest(saving, key, firstPart));
    if (!isWritten) throw keyTaken();
  } finally {
    await upload?.discard();
  }
}
