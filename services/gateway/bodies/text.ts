import { decodeAs, markedEncoding } from '../../../libs/process/index.js';
import { HttpError } from '../http-error.js';

/** Never substitutes a character: bytes that are not what they claim to be are refused. `what` begins the message. */
export function decodeText(bytes: Uint8Array, what: string, charset?: string): string {
  // A byte order mark outranks the declared charset, as it does in a browser: it was written by whatever saved the file.
  const encoding = markedEncoding(bytes) ?? charset?.toLowerCase() ?? 'utf-8';
  try {
    return decodeAs(encoding, bytes);
  } catch (cause) {
    const name = encoding.slice(0, 40).toUpperCase();
    const message =
      cause instanceof RangeError
        ? `${what} is in ${name}, which is not supported. Send UTF-8.`
        : `${what} is not valid ${name}. It may be in a legacy encoding such as Windows-1252; send it as UTF-8.`;
    throw new HttpError('INVALID_REQUEST', message, { cause });
  }
}
