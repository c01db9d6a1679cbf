import { isUtf8 } from 'node:buffer';
import { analyse } from 'chardet';

const SAMPLE_BYTES = 4096;

/** The Unicode encoding that a byte order mark, or a pattern of zero bytes, shows. Plain UTF-8 shows neither. */
export function markedEncoding(bytes: Uint8Array): string | undefined {
  const start = bytes.subarray(0, 4);
  if (start[0] === 0xef && start[1] === 0xbb && start[2] === 0xbf) return 'utf-8';
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  if ((start[0] ?? 0) < 0xfe && !sample.includes(0)) return undefined;

  const certain = analyse(sample.subarray(0, 64)).filter(({ confidence }) => confidence === 100);
  if (certain.some(({ name }) => name.startsWith('UTF-32'))) return 'utf-32';
  const utf16 = certain.find(({ name }) => name.startsWith('UTF-16'));
  if (utf16) return utf16.name.toLowerCase();

  // chardet knows UTF-16 only by its mark. Without one, it shows in the zero half of spaces, digits and Latin letters.
  const zeros = (parity: number): number => sample.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  const [most, fewest] = [Math.max(even, odd), Math.min(even, odd)];
  if (most * 20 > sample.length && fewest * 10 <= most) return odd > even ? 'utf-16le' : 'utf-16be';
  // Text with few Latin letters, such as JSON that holds Chinese, still begins with two of them.
  const shape = Array.from(start, (byte) => (byte === 0 ? '0' : 'x')).join('');
  return shape === 'x0x0' ? 'utf-16le' : shape === '0x0x' ? 'utf-16be' : undefined;
}

/** How UTF-8 writes accented letters, quotes, dashes and the euro sign. */
const WESTERN_UTF8 = /[\xc2\xc3][\xa0-\xbf]|\xe2[\x80\x82][\x80-\xbf]/;

/** False for damaged UTF-8, and for text that is clearly in another code page. A few bytes are too little to judge. */
function looksWestern(bytes: Buffer): boolean {
  const text = bytes.toString('latin1');
  if (WESTERN_UTF8.test(text) || /[\x80-\xff]{4}/.test(text.replace(/([\x80-\xff])\1+/g, '$1'))) return false;
  const from = Math.max(0, text.search(/[\x80-\xff]/) - 200);
  const sample = bytes.subarray(from, from + SAMPLE_BYTES);
  if (sample.filter((byte) => byte >= 0x80).length < 6) return true;
  const matches = analyse(sample);
  const western = matches.find(({ name }) => name === 'windows-1252' || name === 'ISO-8859-1')?.confidence ?? 0;
  return (matches[0]?.confidence ?? 0) < Math.max(30, western * 3);
}

/** The encoding of a file that declares none, or undefined if it would be a guess. */
export function detectEncoding(bytes: Buffer): string | undefined {
  return markedEncoding(bytes) ?? (isUtf8(bytes) ? 'utf-8' : looksWestern(bytes) ? 'windows-1252' : undefined);
}

const utf8 = new TextDecoder('utf-8', { fatal: true });

/** Never substitutes a character. Throws a RangeError for an unknown encoding, and a TypeError for bytes that break it. */
export function decodeAs(encoding: string, bytes: Uint8Array): string {
  if (encoding === 'utf-8') return utf8.decode(bytes);
  // Without `stream`, some Node versions read Windows-1252 as Latin-1 and lose quotes, dashes and the euro sign.
  const decoder = new TextDecoder(encoding, { fatal: true });
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}
