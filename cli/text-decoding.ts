import { isUtf8 } from 'node:buffer';
import { decodeAs, detectEncoding, markedEncoding } from '../libs/process/text-encoding.js';
import { usageError } from './command-error.js';

const BINARY_FORMATS: [signature: string, name: string][] = [
  ['%PDF-', 'a PDF'],
  ['PK\x03\x04', 'a ZIP archive or an Office document'],
  ['{\\rtf', 'an RTF document'],
];

// eslint-disable-next-line no-control-regex -- control characters are what tells binary data from text
const CONTROL_CHARACTER = /[\0-\x06\x10-\x19]/;

/**
 * Reads text as people save it: UTF-8 or UTF-16, with or without a byte order mark, else in `charset` if that is
 * given, else Windows-1252. Anything else is refused by `name`.
 */
export function decodeText(bytes: Buffer, name: string, charset?: string): string {
  const encoding = charset && !isUtf8(bytes) ? (markedEncoding(bytes) ?? charset) : detectEncoding(bytes);
  const start = bytes.toString('latin1', 0, 8);
  const format =
    encoding === 'utf-32' ? 'UTF-32 text' : BINARY_FORMATS.find(([signature]) => start.startsWith(signature))?.[1];
  if (format) throw usageError(`${name} is ${format}; save it as plain UTF-8 text.`);
  const text = encoding && tryDecoding(encoding, bytes);
  if (text === undefined || CONTROL_CHARACTER.test(text)) {
    throw usageError(`${name} is not text in UTF-8, UTF-16 or ${charset ?? 'Windows-1252'}; save it as UTF-8.`);
  }
  return text;
}

function tryDecoding(encoding: string, bytes: Buffer): string | undefined {
  try {
    return decodeAs(encoding, bytes);
  } catch {
    return undefined;
  }
}
