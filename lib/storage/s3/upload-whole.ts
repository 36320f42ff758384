import type { Bucket } from './bucket.js';
import { MultipartUpload } from './multipart-upload.js';
import { inStore, keyTaken } from './s3-error.js';
import { putRequest, writeObject, type Saving, type WriteRequest } from './write-object.js';

/** Uploads content to a key without any condition. The object appears, or replaces the old one, in one step. */
export async function uploadWhole(
  bucket: Bucket,
  key: string,
  firstPart: Buffer,
  saving: Saving,
  { isKeyRandom }: { isKeyRandom: boolean },
): Promise<void> {
  async function write(request: WriteRequest): Promise<void> {
    if ((await writeObject(bucket, key, saving, request, undefined)) === 'taken') throw keyTaken();
  }

  if (saving.parts.isDone) return write(putRequest(bucket, key, firstPart, saving));
  const upload = await inStore(
    bucket.name,
    MultipartUpload.begin(bucket, key, saving.params, { hadNoUploads: isKeyRandom }),
  );
  try {
    await upload.addAll(firstPart, saving.parts);
    await write(upload.complete);
  } finally {
    await upload.discard();
  }
}
