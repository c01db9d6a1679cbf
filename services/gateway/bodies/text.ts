import { HttpError } from '../http-error.js';

/** A byte order mark outranks the declared charset, as it does in a browser: it was written by whatever saved the file. */
function detectEncoding(bytes: Uint8Array, charset: string | undefined): string {
  const [first, second, third, fourth] = bytes;
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) return 'utf-32';
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // JSON begins with an ASCII character, so a zero byte beside it means UTF-16.
  if (first === 0) return 'utf-16be';
  if (second === 0) return 'utf-16le';
  return charset?.toLowerCase() ?? 'utf-8';
}

const utf8 = new TextDecoder('utf-8', { fatal: true });

/** Never substitutes a character: bytes that are not what they claim to be are refused. `what` begins the message. */
export function decodeText(bytes: Uint8Array, what: string, charset?: string): string {
  const encoding = detectEncoding(bytes, charset);
  try {
    if (encoding === 'utf-8') return utf8.decode(bytes);
    // Without `stream`, some Node versions read windows-1252 as Latin-1 and lose quotes, dashes and the euro sign.
    const decoder = new TextDecoder(encoding, { fatal: true });
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (cause) {
    const name = encoding.slice(0, 40).toUpperCase();
    const message =
      cause instanceof RangeError
        ? `${what} is in ${name}, which is not supported. Send UTF-8.`
        : `${what} is not valid ${name}. It may be in a legacy encoding such as Windows-1252; send it as UTF-8.`;
    throw new HttpError('INVALID_REQUEST', message, { cause });
  }
}
