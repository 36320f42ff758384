/** The text that bytes stand for, or `undefined` if the charset is unknown. */
export function decodeCharset(bytes: Buffer, charset: string): string | undefined {
  try {
    const decoder = new TextDecoder(charset);
    // Unless it streams, Node 20.20 decodes windows-1252 as Latin-1, which has no letters from 0x80 to 0x9F.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}
