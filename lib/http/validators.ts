/** The ETag and Last-Modified, which tell one version of a file from another. */
export interface Validators {
  /** The ETag, including its quotes. */
  readonly etag?: string | undefined;
  readonly lastModified?: Date | undefined;
}

/** An entity tag (RFC 9110, 8.8.3), or a bare value that quotes will make into one. */
export const ETAG = /^(?:(?:W\/)?"[\x21\x23-\x7e]*"|[\x21\x23-\x7e]+)$/;

const IMF_DATE = /^[A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d GMT$/;
const RFC_850_DATE = /^[A-Z][a-z]{5,8}, \d\d-[A-Z][a-z]{2}-\d\d \d\d:\d\d:\d\d GMT$/;
const ASCTIME_DATE = /^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}$/;

/** Reproducible builds give every file one placeholder time, in 1970, 1980 or 1985. It identifies no version. */
export function isPlaceholderTime(milliseconds: number): boolean {
  return milliseconds < Date.UTC(1990, 0);
}

/** Whether a date can show that a file has changed. */
export function isUsableDate(date: Date | undefined): date is Date {
  return date !== undefined && !isPlaceholderTime(date.getTime());
}

export function quoteEtag(tag: string): string {
  return tag.endsWith('"') ? tag : `"${tag}"`;
}

export function isStrong(etag: string | undefined): etag is string {
  return etag !== undefined && !etag.startsWith('W/');
}

export function weaken(etag: string): string {
  return etag.startsWith('W/') ? etag : `W/${etag}`;
}

/** Reads the three forms of RFC 9110, 5.6.7. `Date.parse` alone would find a date in almost any text. */
export function parseHttpDate(text: string | undefined): Date | undefined {
  if (text === undefined) return undefined;
  // The asctime form names no zone, and `Date.parse` would take it for local time.
  if (ASCTIME_DATE.test(text)) return validDate(`${text} GMT`);
  if (IMF_DATE.test(text) || RFC_850_DATE.test(text)) return validDate(text);
  return undefined;
}

function validDate(text: string): Date | undefined {
  const time = Date.parse(text);
  return Number.isNaN(time) ? undefined : new Date(time);
}
