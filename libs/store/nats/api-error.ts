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
};

const FULL = /resource limits exceeded|insufficient (storage )?resources|no space left|maximum bytes exceeded/i;

/** Anything that JetStream refuses may pass later: a leader is elected, a write in flight lands, space is freed. */
export function brokerError({ err_code: code, description }: ApiError): BrokerUnavailableError {
  if (code === API_CODES.streamNotFound) return new MissingStreamError('A JetStream stream is missing.');
  if (FULL.test(description)) return new StorageFullError(`JetStream has no storage left: ${description}.`);
  return new BrokerUnavailableError(`JetStream refused a request: ${description} (${code}).`);
}
