import { clientFrame, type ClientFrame } from '../../../protocol/streams.js';
import { withWireNames } from '../bodies/snake-case.js';
import { HttpError, parseRequest } from '../http-error.js';

export const MAX_FRAME_BYTES = 4096;

const utf8 = new TextDecoder('utf-8', { fatal: true });

/** Reads a frame from a client, or throws an error that names its fault. */
export function parseClientFrame(bytes: Uint8Array): ClientFrame {
  if (bytes.length > MAX_FRAME_BYTES) {
    throw new HttpError('PAYLOAD_TOO_LARGE', `The frame has ${bytes.length} bytes; the limit is ${MAX_FRAME_BYTES}.`);
  }
  let value: unknown;
  try {
    value = JSON.parse(utf8.decode(bytes));
  } catch {
    throw new HttpError('INVALID_REQUEST', 'The frame is not JSON in UTF-8.');
  }
  return parseRequest(clientFrame, withWireNames(value));
}
