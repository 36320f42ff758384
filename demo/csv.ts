import type { Document } from './records.js';

export function* csvOf(documents: Iterable<Document>): Generator<string> {
  // The byte order mark tells spreadsheets that this is UTF-8.
  yield '\ufeffname,id,bytes,added\r\n';
  // The name comes first, where its quotes also hold in a spreadsheet that splits at semicolons.
  for (const { id, name, size, added } of documents) yield `${text(name)},${id},${size},${added}\r\n`;
}

// A spreadsheet runs a cell that begins like a formula, quoted or not. An apostrophe keeps it text.
function text(value: string): string {
  return `"${value.replace(/^(?=\s*[=+\-@＝＋－＠]|[\t\r\n])/, "'").replaceAll('"', '""')}"`;
}
