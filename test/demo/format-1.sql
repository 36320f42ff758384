-- The demo's database as the first release wrote it. This file never changes.
CREATE TABLE documents (
  id INTEGER PRIMARY KEY AUTOINCREMENT, owner TEXT NOT NULL, name TEXT NOT NULL, key TEXT NOT NULL,
  size INTEGER NOT NULL, added TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ')));
CREATE TABLE downloads (
  id INTEGER PRIMARY KEY, owner TEXT NOT NULL, name TEXT NOT NULL, sender TEXT NOT NULL,
  result TEXT NOT NULL, time TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ')));
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO documents VALUES (7, 'demo-a', 'old.txt', 'key', 4, '2026-12-21T00:00:00Z');
INSERT INTO settings VALUES ('secret', '0000000000000000000000000000000000000000000000000000000000000000');
PRAGMA user_version = 1;
