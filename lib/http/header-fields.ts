import { validateHeaderName, validateHeaderValue } from 'node:http';
import { isRecord, type Rule } from '../check-options.js';

/** Header values by name. A list is sent as one header for each item. */
export type HeaderFields = Readonly<Record<string, string | readonly string[]>>;

// These headers say where the body ends, so only the code that sends the body may set them.
const FRAMING = /^(?:content-length|content-range|transfer-encoding)$/i;

export const headerFields: Rule = {
  expected:
    'a plain object of valid header names and string values, other than Content-Length, Content-Range and Transfer-Encoding',
  secret: true,
  test: (fields) =>
    isRecord(fields) &&
    !(Symbol.iterator in fields) &&
    Object.keys(fields).every((name) => isField(name, fields[name])),
};

function isField(name: string, value: unknown): boolean {
  if (Array.isArray(value)) return value.every((item) => isField(name, item));
  if (typeof value !== 'string' || FRAMING.test(name)) return false;
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    return true;
  } catch {
    return false;
  }
}

/** Finds a header whatever its case. `name` is in lower case. */
export function findField(fields: HeaderFields | undefined, name: string): string | undefined {
  for (const key in fields) {
    if (key.toLowerCase() === name) return joinField(fields[key]);
  }
  return undefined;
}

/** A header's values as one line. */
export function joinField(value: string | number | readonly string[] | undefined): string | undefined {
  return typeof value === 'object' ? value.join(', ') : value?.toString();
}
