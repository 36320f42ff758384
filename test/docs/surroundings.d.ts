// What the manual's examples take for granted: the reader's own app.
type Invoice = {
  id: number;
  number: number;
  owner: string;
  key: string;
  size: number;
  hash: string;
  crc32: number | null;
  pdf: string;
  scan: string | null;
};

declare const app: import('koa');
declare const ctx: import('koa').Context;
declare const router: import('@koa/router').default;
declare const requireLogin: import('koa').Middleware;
declare const storage: import('koa-downloadview').ManagedStorage;
declare const invoice: Invoice;
declare const invoices: {
  find(id: string): Promise<Invoice | undefined>;
  all(): AsyncIterable<Invoice>;
  countDownload(id: string): Promise<void>;
};
declare const blobs: {
  describe(id: string): Promise<{ size: number; hash: string } | undefined>;
  read(id: string, start?: number, end?: number): import('node:stream').Readable;
};
declare const links: ReturnType<typeof import('koa-downloadview').signedLinks>;
declare const tokens: { claim(token: string): Promise<boolean> };
declare const db: import('node-sqlite3-wasm').Database;
declare function renderReport(year: string): AsyncIterable<string>;
declare function test(title: string, run: () => unknown): void;
declare function beforeAll(run: () => unknown): void;
declare function afterAll(run: () => unknown): void;
declare function createApp(storage: import('koa-downloadview').Storage, mediaRoot?: string): import('koa');
