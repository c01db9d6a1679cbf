import { BrokerLimitError, BrokerUnavailableError, MissingStreamError, StorageFullError } from '../broker.js';

export interface ApiError {
  code: number;
  err_code: number;
  description: string;
}

export const API_CODES = {
  consumerNotFound: 10014,
  noMessage: 10037,
  notEnabledForAccount: 10039,
  sequenceNotFound: 10043,
  deleteFailed: 10057,
  streamNameInUse: 10058,
  streamNotFound: 10059,
  wrongLastSequence: 10071,
  duplicateInFlight: 10158,
  subjectInFlight: 10164,
};

const BATCH_REFUSALS = [API_CODES.wrongLastSequence, 10174, 10176, 10199, 10201, 10210];

/** What to change, for each refusal that comes from a setting. */
export const LIMITS = {
  consumers:
    'NATS allows no more consumers on the stream, and each version of each task type needs one. Raise max_consumers for the account or the stream or, from NATS 2.15, default_max_consumers in jetstream { limits }.',
  streams: 'The NATS account may have no more streams. Raise its max_streams.',
  maxBytes:
    'The NATS account requires a size limit on every stream, which would drop or block the data of running tasks. Turn off its max_bytes_required, and limit its max_file instead.',
  tier: 'The NATS account has tiered limits, and no tier for this number of replicas. Change --replicas, or add the tier.',
  notClustered: 'NATS is a single server, which cannot keep several replicas. Use --replicas 1, or a cluster.',
  duplicateWindow:
    'NATS limits duplicate_window to less than the 10 minutes in which Taskreel may repeat a write. Raise it to 10m in jetstream { limits }.',
};

const LIMIT_BY_CODE: Record<number, string> = {
  10026: LIMITS.consumers,
  10027: LIMITS.streams,
  10074: LIMITS.notClustered,
  10113: LIMITS.maxBytes,
  10120: LIMITS.tier,
};

const FULL = /resource limits exceeded|insufficient (storage )?resources|no space left|maximum bytes exceeded/i;

/** A cluster stored nothing, and cannot say yet whether it would: it is still agreeing on a rival write. */
export function isUndecided({ err_code: code }: ApiError): boolean {
  return code === API_CODES.duplicateInFlight || code === API_CODES.subjectInFlight;
}

/** The batch was turned down whole: for one of its writes, or because the stream takes none, or none so large, now. */
export function isBatchRefusal(error: ApiError): boolean {
  return isUndecided(error) || BATCH_REFUSALS.includes(error.err_code);
}

/** One code stands for every failure of a delete, so only its text tells a missing message from a failing disk. */
export function isAlreadyRemoved({ err_code: code, description }: ApiError): boolean {
  if (code === API_CODES.deleteFailed) return /no message found|not found|EOF/i.test(description);
  return code === API_CODES.sequenceNotFound || code === API_CODES.noMessage;
}

/** Anything that JetStream refuses may pass later: a leader is elected, a write in flight lands, space is freed. */
export function brokerError({ err_code: code, description }: ApiError): BrokerUnavailableError {
  if (code === API_CODES.streamNotFound) return new MissingStreamError('A JetStream stream is missing.');
  const limit = /duplicates window .* server limit/.test(description) ? LIMITS.duplicateWindow : LIMIT_BY_CODE[code];
  if (limit) return new BrokerLimitError(limit);
  if (FULL.test(description)) return new StorageFullError(`JetStream has no storage left: ${description}.`);
  return new BrokerUnavailableError(`JetStream refused a request: ${description} (${code}).`);
}
