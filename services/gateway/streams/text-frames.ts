const FINAL_TEXT_FRAME = 0x81;

/**
 * Texts as WebSocket frames (RFC 6455, 5.2) in one buffer. A server's frames are not masked, so the same bytes suit
 * every socket; `ws` would frame each event again for each watcher.
 */
export function textFrames(texts: readonly string[]): Buffer {
  const lengths = texts.map((text) => Buffer.byteLength(text));
  const frames = Buffer.allocUnsafe(lengths.reduce((sum, length) => sum + headerBytes(length) + length, 0));
  let offset = 0;
  texts.forEach((text, index) => {
    const length = lengths[index] ?? 0;
    const header = headerBytes(length);
    frames[offset] = FINAL_TEXT_FRAME;
    frames[offset + 1] = header === 2 ? length : header === 4 ? 126 : 127;
    if (header === 4) frames.writeUInt16BE(length, offset + 2);
    if (header === 10) frames.writeBigUInt64BE(BigInt(length), offset + 2);
    offset += header + frames.write(text, offset + header);
  });
  return frames;
}

function headerBytes(length: number): number {
  return length < 126 ? 2 : length < 65_536 ? 4 : 10;
}
