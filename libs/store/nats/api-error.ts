import { BrokerUnavailableError, MissingStreamError, StorageFullError } from '../broker.js';

export interface ApiError {
  code: number;
  err_code: number;
  description: string;
}

export const API_CODES = {
  consumerNotFound: 10014,
  noMessage: 10037,
  sequenceNotFound: 10043,
  deleteFailed: 10057,
  streamNameInUse: 10058,
  streamNotFound: 10059,
  wrongLastSequence: 10071,
  duplicateInFlight: 10158,
  subjectInFlight: 10164,
};

const FULL = /resource limits exceeded|insufficient (storage )?resources|no space left|maximum bytes exceeded/i;

/** A cluster stored nothing, and cannot say yet whether it would: it is still agreeing on a rival write. */
export function isUndecided({ err_code: code }: ApiError): boolean {
  return code === API_CODES.duplicateInFlight || code === API_CODES.subjectInFlight;
}

/** One code stands for every failure of a delete, so only its text tells a missing message from a failing disk. */
export function isAlreadyRemoved({ err_code: code, description }: ApiError): boolean {
  if (code === API_CODES.deleteFailed) return /no message found|not found|EOF/i.test(description);
  return code === API_CODES.sequenceNotFound || code === API_CODES.noMessage;
}

/** Anything that JetStream refuses may pass later: a leader is elected, a write in flight lands, space is freed. */
export function brokerError({ err_code: code, description }: ApiError): BrokerUnavailableError {
  if (code === API_CODES.streamNotFound) return new MissingStreamError('A JetStream stream is missing.');
  if (FULL.test(description)) return new StorageFullError(`JetStream has no storage left: ${description}.`);
  return new BrokerUnavailableError(`JetStream refused a request: ${description} (${code}).`);
}
