import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import type { DownloadResult } from 'koa-downloadview';
import sqlite from 'node-sqlite3-wasm';

export interface Document {
  readonly id: number;
  readonly owner: string;
  readonly name: string;
  /** The storage key. It says nothing about the name, and never reaches a client. */
  readonly key: string;
  readonly size: number;
  /** The checksum lets a ZIP resume without reading the file again. Files from before version 2 have none. */
  readonly crc32: number | null;
  readonly added: string;
}

export interface Download {
  readonly name: string;
  readonly sender: 'app' | 'nginx';
  readonly result: DownloadResult | 'not modified';
  readonly time: string;
}

const NOW = "DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ'))";

/** Each runs once, in order; `user_version` counts them. Add to the list, and never change what is in it. */
const MIGRATIONS = [
  `CREATE TABLE documents (
     id INTEGER PRIMARY KEY AUTOINCREMENT, owner TEXT NOT NULL, name TEXT NOT NULL, key TEXT NOT NULL,
     size INTEGER NOT NULL, added TEXT NOT NULL ${NOW});
   CREATE TABLE downloads (
     id INTEGER PRIMARY KEY, owner TEXT NOT NULL, name TEXT NOT NULL, sender TEXT NOT NULL,
     result TEXT NOT NULL, time TEXT NOT NULL ${NOW});
   CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);`,
  'ALTER TABLE documents ADD COLUMN crc32 INTEGER;',
];

/** The vault's database. */
export class Records {
  /** Signs cookies and share links. It is stored, so that they still work after a restart. */
  readonly secret: string;
  readonly #db: sqlite.Database;

  constructor(path: string) {
    // The lock is a folder, which a process that was killed during a query leaves behind.
    rmSync(`${path}.lock`, { recursive: true, force: true });
    this.#db = new sqlite.Database(path);
    const version = Number(this.#db.get('PRAGMA user_version')?.user_version);
    for (const [at, sql] of MIGRATIONS.entries()) {
      if (at >= version) this.#db.exec(`BEGIN; ${sql} PRAGMA user_version = ${at + 1}; COMMIT`);
    }
    this.#db.run("INSERT OR IGNORE INTO settings VALUES ('secret', ?)", randomBytes(32).toString('hex'));
    this.secret = this.#db.get("SELECT value FROM settings WHERE name = 'secret'")?.value as string;
  }

  /** Whether no document was ever added. A vault whose files were all deleted is not new. */
  get isNew(): boolean {
    return this.#db.get("SELECT seq FROM sqlite_sequence WHERE name = 'documents'") === null;
  }

  document(id: number): Document | undefined {
    return this.#rows<Document>('SELECT * FROM documents WHERE id = ?', id)[0];
  }

  documentsOf(owner: string): Document[] {
    return this.#rows('SELECT * FROM documents WHERE owner = ? ORDER BY id DESC', owner);
  }

  addDocument({ owner, name, key, size, crc32 }: Omit<Document, 'id' | 'added'>): Document {
    const sql = 'INSERT INTO documents (owner, name, key, size, crc32) VALUES (?, ?, ?, ?, ?) RETURNING *';
    return this.#rows(sql, owner, name, key, size, crc32)[0] as Document;
  }

  /** AUTOINCREMENT never gives the id out again, so an old share link cannot open a later upload. */
  deleteDocument(id: number): void {
    this.#db.run('DELETE FROM documents WHERE id = ?', id);
  }

  downloadsOf(owner: string): Download[] {
    return this.#rows('SELECT * FROM downloads WHERE owner = ? ORDER BY id DESC LIMIT 10', owner);
  }

  addDownload(owner: string, { name, sender, result }: Omit<Download, 'time'>): void {
    this.#db.run('INSERT INTO downloads (owner, name, sender, result) VALUES (?, ?, ?, ?)', [
      owner,
      name,
      sender,
      result,
    ]);
  }

  #rows<Row>(sql: string, ...values: (string | number | null)[]): Row[] {
    return this.#db.all(sql, values) as Row[];
  }
}
