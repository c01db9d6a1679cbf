import type { StoredError } from '../core/checkpoint.js';
import type { ErrorObject } from '../durable/api/errors.js';
import { toDate, type OperationRecord, type ShownCheckpoint } from './operation-record.js';
import { toErrorObject } from './test-error.js';

export interface HistoryDetails {
  Input?: { Payload?: string };
  Result?: { Payload?: string };
  Error?: { Payload?: ErrorObject };
  RetryDetails?: { CurrentAttempt?: number; NextAttemptDelaySeconds?: number };
  /** Seconds. */
  Duration?: number;
  /** Seconds. */
  Timeout?: number;
  /** Seconds. */
  HeartbeatTimeout?: number;
  FunctionName?: string;
  DurableExecutionArn?: string;
  ScheduledEndTimestamp?: Date;
  CallbackId?: string;
  StartTimestamp?: Date;
  EndTimestamp?: Date;
  RequestId?: string;
}

/** One line of a run's history, as Lambda's API spells it. Its details are under `<EventType>Details`. */
export interface HistoryEvent {
  EventType: string;
  EventId: number;
  EventTimestamp: Date;
  Id?: string;
  ParentId?: string;
  Name?: string;
  SubType?: string;
  [details: `${string}Details`]: HistoryDetails | undefined;
}

export type HistoryLine = Pick<HistoryEvent, 'EventType' | 'Id' | 'ParentId' | 'Name' | 'SubType'> & {
  at: number;
  details: HistoryDetails;
};

/** `TIMED_OUT` becomes `TimedOut`. */
export function pascalCase(constant: string): string {
  return constant.toLowerCase().replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());
}

export function settlementDetails({ value, error }: { value?: string; error?: Partial<StoredError> }): HistoryDetails {
  return error ? { Error: { Payload: toErrorObject(error) } } : { Result: { Payload: value } };
}

export function secondsUntilDue({ at, dueAt }: { at: number; dueAt?: number }): number | undefined {
  return dueAt === undefined ? undefined : (dueAt - at) / 1000;
}

export function historyLine(checkpoint: ShownCheckpoint, record: OperationRecord): HistoryLine {
  const { id, parentId, name, subType, type } = record.start;
  const [verb, details] = describe(checkpoint, record);
  const identity = { Id: id, ParentId: parentId, Name: name, SubType: subType };
  return { EventType: pascalCase(type) + verb, ...identity, at: checkpoint.at, details };
}

function describe(checkpoint: ShownCheckpoint, { start, attempt }: OperationRecord): [string, HistoryDetails] {
  const seconds = secondsUntilDue(start);
  if (checkpoint.kind === 'retry') {
    const RetryDetails = { CurrentAttempt: checkpoint.attempt, NextAttemptDelaySeconds: secondsUntilDue(checkpoint) };
    return [checkpoint.error ? 'Failed' : 'Succeeded', { ...settlementDetails(checkpoint), RetryDetails }];
  }
  if (checkpoint.kind === 'finish') {
    const verb = pascalCase(checkpoint.status);
    if (start.type === 'WAIT') return [verb, { Duration: seconds }];
    const retries = start.type === 'STEP' && { RetryDetails: { CurrentAttempt: attempt } };
    return [verb, { ...settlementDetails(checkpoint), ...retries }];
  }
  if (start.type === 'WAIT') return ['Started', { Duration: seconds, ScheduledEndTimestamp: toDate(start.dueAt) }];
  if (start.type !== 'CALLBACK') return ['Started', {}];
  // A callback's time-out begins a moment before its start is recorded.
  return ['Started', { CallbackId: start.target, Timeout: seconds && Math.ceil(seconds) }];
}
