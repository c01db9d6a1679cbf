import type { HttpError } from '../http-error.js';

/** The Android SDK gives up for good on 1008 and 4400 to 4499, so those are kept for faults that a retry cannot mend. */
export const CLOSE = {
  done: 1000,
  badFrame: 1008,
  internalError: 1011,
  restart: 1012,
  tryAgainLater: 1013,
  credentialLapsed: 4001,
  neverSubscribed: 4008,
  taskNotFound: 4404,
  cursorGone: 4410,
} as const;

const MAX_REASON_BYTES = 123;

export function closeCodeFor({ status }: HttpError): number {
  if (status === 404) return CLOSE.taskNotFound;
  if (status === 410) return CLOSE.cursorGone;
  if (status === 429 || status === 503) return CLOSE.tryAgainLater;
  return status >= 500 ? CLOSE.internalError : CLOSE.badFrame;
}

/** As much of a message as a close frame holds, cut between characters. */
export function closeReason(message: string): Buffer {
  const reason = Buffer.alloc(MAX_REASON_BYTES);
  return reason.subarray(0, reason.write(message));
}
