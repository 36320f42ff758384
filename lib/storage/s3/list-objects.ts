// Lists the objects below a prefix, one page at a time.
import { ListObjectsV2Command, type _Object } from '@aws-sdk/client-s3';
import { upstreamFailed } from '../../files/remote/origin-request.js';
import type { Bucket } from './bucket.js';
import { inTime } from './deadline.js';
import { failedLookup } from './read-refusal.js';

/** An object, as a HEAD request would describe it. It may be a folder marker, or have a key that is not valid. */
export interface ListedObject {
  /** The key in the bucket, with the storage's prefix. */
  readonly Key: string;
  readonly size: number;
  readonly lastModified: Date;
  readonly etag: string | undefined;
}

/** Each page is one request, which is made only when the page is wanted. It has up to 1,000 objects. */
export async function* pagesBelow(
  bucket: Bucket,
  Prefix: string,
  signal: AbortSignal | undefined,
): AsyncGenerator<ListedObject[], void> {
  let ContinuationToken: string | undefined;
  for (;;) {
    // A key may have characters that XML cannot hold, so the store is asked to encode it.
    const input = { ...bucket.common, Prefix, ContinuationToken, EncodingType: 'url' as const };
    const listing = inTime(bucket, { signal })(new ListObjectsV2Command(input));
    const page = await listing.catch((error: unknown) => {
      throw failedLookup(bucket.name, error, signal);
    });
    const objects = (page.Contents ?? []).map((entry) => objectOf(entry, page.EncodingType === 'url'));
    // These objects may be deleted next, or sent to the folder's owner.
    if (objects.some(({ Key }) => !Key.startsWith(Prefix))) {
      throw upstreamFailed('listed an object outside the folder that was asked for');
    }
    yield objects;

    if (!page.IsTruncated) return;
    if (!page.NextContinuationToken || page.NextContinuationToken === ContinuationToken) {
      throw upstreamFailed('sent only a part of a listing, and no way to ask for the rest');
    }
    ContinuationToken = page.NextContinuationToken;
  }
}

function objectOf({ Key, Size, LastModified, ETag }: _Object, isEncoded: boolean): ListedObject {
  if (Key === undefined || Size === undefined || LastModified === undefined) {
    throw upstreamFailed('listed an object without its key, size or date');
  }
  // A listing's date has milliseconds, which the Last-Modified header lacks.
  const lastModified = new Date(Math.floor(LastModified.getTime() / 1000) * 1000);
  return { Key: isEncoded ? decodeKey(Key) : Key, size: Size, lastModified, etag: quoted(ETag) };
}

/** A space is encoded as in a form, and the SDK decodes nothing. */
function decodeKey(encoded: string): string {
  try {
    return decodeURIComponent(encoded.replaceAll('+', ' '));
  } catch (error) {
    throw upstreamFailed(`listed a key that is not UTF-8: ${encoded}`, error);
  }
}

/** rclone 1.73 lists an ETag without its quotes. */
function quoted(etag: string | undefined): string | undefined {
  if (!etag || etag === '""') return undefined;
  return etag.endsWith('"') ? etag : `"${etag}"`;
}
