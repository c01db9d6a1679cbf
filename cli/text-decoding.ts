import { isUtf8 } from 'node:buffer';
import { usageError } from './command-error.js';

const BINARY_FORMATS: [signature: string, name: string][] = [
  ['%PDF-', 'a PDF'],
  ['PK\x03\x04', 'a ZIP archive or an Office document'],
  ['{\\rtf', 'an RTF document'],
  ['\xff\xfe\0\0', 'UTF-32 text'],
  ['\0\0\xfe\xff', 'UTF-32 text'],
];

function detectUnicode(bytes: Buffer): string | undefined {
  const mark = bytes.toString('hex', 0, 3);
  if (mark === 'efbbbf') return 'utf-8';
  if (mark.startsWith('fffe')) return 'utf-16le';
  if (mark.startsWith('feff')) return 'utf-16be';
  // Without a mark, UTF-16 shows in the zero half of its spaces, digits and Latin letters.
  const sample = bytes.subarray(0, 4096);
  const zeros = (parity: number): number => sample.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.max(even, odd) * 20 > sample.length && Math.min(even, odd) * 10 <= Math.max(even, odd)) {
    return odd > even ? 'utf-16le' : 'utf-16be';
  }
  return isUtf8(bytes) ? 'utf-8' : undefined;
}

/** How UTF-8 writes accented letters, quotes, dashes and the euro sign. */
const WESTERN_UTF8 = /[\xc2\xc3][\xa0-\xbf]|\xe2[\x80\x82][\x80-\xbf]/;

/**
 * Western text has the odd accented letter. Runs of high bytes mean some other code page, which cannot be guessed, and
 * UTF-8 sequences mean UTF-8 that is damaged somewhere.
 */
function looksWestern(bytes: Buffer): boolean {
  const text = bytes.toString('latin1');
  return !WESTERN_UTF8.test(text) && !/[\x80-\xff]{4}/.test(text.replace(/([\x80-\xff])\1+/g, '$1'));
}

function decodeAs(encoding: string, bytes: Buffer): string | undefined {
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    if (decoder.encoding === 'windows-1252' && !looksWestern(bytes)) return undefined;
    // Without `stream`, some Node versions read Windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/**
 * Reads text as people save it: UTF-8 or UTF-16, with or without a byte order mark, else in `charset` if that is
 * given, else Windows-1252. Anything else is refused by `name`.
 */
export function decodeText(bytes: Buffer, name: string, charset?: string): string {
  const start = bytes.toString('latin1', 0, 8);
  const format = BINARY_FORMATS.find(([signature]) => start.startsWith(signature));
  if (format) throw usageError(`${name} is ${format[1]}; save it as plain UTF-8 text.`);

  const text = decodeAs(detectUnicode(bytes) ?? charset ?? 'windows-1252', bytes);
  // eslint-disable-next-line no-control-regex -- control characters are what tells binary data from text
  if (text === undefined || /[\0-\x06\x10-\x19]/.test(text)) {
    throw usageError(`${name} is not text in UTF-8, UTF-16 or ${charset ?? 'Windows-1252'}; save it as UTF-8.`);
  }
  return text;
}
