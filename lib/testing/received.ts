import { joinField } from '../http/header-fields.js';

interface FetchResponse {
  readonly status: number;
  readonly headers: { get(name: string): string | null };
  clone(): { arrayBuffer(): Promise<ArrayBuffer> };
}

interface SupertestResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | readonly string[] | undefined>>;
  readonly body?: unknown;
  readonly text?: string | undefined;
}

/** A response of `fetch` or of supertest. */
export type TestResponse = FetchResponse | SupertestResponse;

export function headerOf(response: TestResponse, name: string): string | undefined {
  return 'clone' in response
    ? (response.headers.get(name) ?? undefined)
    : joinField(response.headers[name.toLowerCase()]);
}

/** Leaves a fetch response's own body for the test to read. */
export async function bytesOf(response: TestResponse): Promise<Buffer> {
  if ('clone' in response) return Buffer.from(await response.clone().arrayBuffer());
  if (Buffer.isBuffer(response.body)) return response.body;
  // What supertest could not decode as UTF-8 is lost.
  if (response.text !== undefined && !response.text.includes('\ufffd')) return Buffer.from(response.text);
  throw new TypeError(
    "supertest did not keep this response's bytes; add .responseType('blob') to the request",
  );
}
