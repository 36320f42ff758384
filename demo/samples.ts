// The files of a first run, made here so that the repository holds no binaries.
import { randomUUID } from 'node:crypto';
import { saveUpload, type Storage } from 'koa-downloadview';
import { ACCOUNTS } from './accounts.js';
import type { Records } from './records.js';

export async function addSamples(records: Records, storage: Storage): Promise<void> {
  for (const owner of ACCOUNTS) {
    const samples = {
      'Scale.wav': wav(),
      'Sunrise.svg': SVG,
      'Welcome.pdf': pdf(`This file belongs to ${owner}.`),
    };
    for (const [name, content] of Object.entries(samples)) {
      const saved = await saveUpload(storage, randomUUID(), content, { maxBytes: 1_000_000 });
      records.addDocument({ owner, name, ...saved });
    }
  }
}

const SVG = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 160 90">
  <path d="M0 0h160v90H0z" fill="#fcd9a8"/><circle cx="100" cy="52" r="24" fill="#f0803c"/>
  <path d="M0 90V62l38-30 44 38 30-14 48 20v14z" fill="#31556b"/>
</svg>
`;

/** Sixteen seconds of a rising scale, so that one can hear where a seek lands. */
function wav(): Buffer {
  const rate = 22_050;
  const file = Buffer.alloc(44 + 16 * rate * 2);
  file.write('RIFF....WAVEfmt ....................data');
  const fields = {
    4: file.length - 8,
    16: 16,
    20: 0x1_0001,
    24: rate,
    28: rate * 2,
    32: 0x10_0002,
    40: file.length - 44,
  };
  for (const [offset, value] of Object.entries(fields)) file.writeUInt32LE(value, Number(offset));
  for (let sample = 0; sample < 16 * rate; sample++) {
    const seconds = sample / rate;
    const pitch = 220 * 2 ** (Math.floor(seconds) / 12);
    file.writeInt16LE(
      Math.round(6000 * (1 - (seconds % 1)) * Math.sin(2 * Math.PI * pitch * seconds)),
      44 + sample * 2,
    );
  }
  return file;
}

function pdf(line: string): string {
  const drawing = `BT /F 18 Tf 40 100 Td (${line}) Tj ET`;
  const objects = [
    '<< /Type /Catalog /Pages 2 0 R >>',
    '<< /Type /Pages /Kids [3 0 R] /Count 1 >>',
    '<< /Type /Page /Parent 2 0 R /MediaBox [0 0 400 200] /Contents 4 0 R /Resources << /Font << /F 5 0 R >> >> >>',
    `<< /Length ${drawing.length} >>\nstream\n${drawing}\nendstream`,
    '<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>',
  ];
  let body = '%PDF-1.4\n';
  let table = 'xref\n0 6\n0000000000 65535 f \n';
  for (const [at, object] of objects.entries()) {
    table += `${String(body.length).padStart(10, '0')} 00000 n \n`;
    body += `${at + 1} 0 obj\n${object}\nendobj\n`;
  }
  return `${body}${table}trailer\n<< /Size 6 /Root 1 0 R >>\nstartxref\n${body.length}\n%%EOF\n`;
}
