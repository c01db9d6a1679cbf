import type {
  FinishCheckpoint,
  NoteCheckpoint,
  RetryCheckpoint,
  StartCheckpoint,
  StoredError,
} from '../core/checkpoint.js';
import type { ErrorObject } from '../durable/api/errors.js';
import type { OperationStatus, OperationType } from './statuses.js';
import { toErrorObject } from './test-error.js';

/** A test may be shown an error without its type or message. */
type Shown<Settling> = Omit<Settling, 'error'> & { error?: Partial<StoredError> };
export type ShownCheckpoint = StartCheckpoint | NoteCheckpoint | Shown<RetryCheckpoint> | Shown<FinishCheckpoint>;

/** What an operation's checkpoints add up to. */
export interface OperationRecord {
  readonly start: StartCheckpoint;
  readonly children: OperationRecord[];
  status: OperationStatus;
  /** The last attempt that began. */
  attempt: number;
  retry?: Shown<RetryCheckpoint>;
  finish?: Shown<FinishCheckpoint>;
}

interface Settlement {
  Result?: string;
  Error?: ErrorObject;
}

/** An operation as Lambda's API spells it. */
export interface Operation {
  Id: string;
  ParentId?: string;
  Name?: string;
  Type: OperationType;
  SubType?: string;
  Status: OperationStatus;
  StartTimestamp: Date;
  EndTimestamp?: Date;
  StepDetails?: Settlement & { Attempt?: number; NextAttemptTimestamp?: Date };
  WaitDetails?: { ScheduledEndTimestamp?: Date };
  ContextDetails?: Settlement;
  CallbackDetails?: Settlement & { CallbackId?: string };
  ChainedInvokeDetails?: Settlement;
}

/** The operations of one run, in the order in which they started. */
export class OperationRecords {
  readonly all: OperationRecord[] = [];
  readonly #byId = new Map<string, OperationRecord>();
  readonly #byName = new Map<string, OperationRecord[]>();

  byId(id: string): OperationRecord | undefined {
    return this.#byId.get(id);
  }

  named(name: string): readonly OperationRecord[] {
    return this.#byName.get(name) ?? [];
  }

  /** Returns the operation that the checkpoint changed. */
  apply(checkpoint: ShownCheckpoint): OperationRecord | undefined {
    const record = this.#byId.get(checkpoint.id);
    if (checkpoint.kind === 'note' || record?.finish) return undefined;
    if (!record) return checkpoint.kind === 'start' ? this.#add(checkpoint) : undefined;
    switch (checkpoint.kind) {
      case 'start':
        return Object.assign(record, { status: 'STARTED', attempt: checkpoint.attempt ?? record.attempt + 1 });
      case 'retry':
        return Object.assign(record, { status: 'PENDING', retry: checkpoint });
      case 'finish':
        return Object.assign(record, { status: checkpoint.status, finish: checkpoint });
    }
  }

  #add(start: StartCheckpoint): OperationRecord {
    const record: OperationRecord = { start, children: [], status: 'STARTED', attempt: start.attempt ?? 1 };
    this.all.push(record);
    this.#byId.set(start.id, record);
    if (start.parentId !== undefined) this.#byId.get(start.parentId)?.children.push(record);
    if (start.name !== undefined) {
      const namesakes = this.#byName.get(start.name);
      if (namesakes) namesakes.push(record);
      else this.#byName.set(start.name, [record]);
    }
    return record;
  }
}

export function toDate(time: number | undefined): Date | undefined {
  return time === undefined ? undefined : new Date(time);
}

/** The checkpoint that holds the operation's result or error so far. */
export function lastSettlement(record: OperationRecord): Shown<FinishCheckpoint> | Shown<RetryCheckpoint> | undefined {
  return record.finish ?? record.retry;
}

export function toOperation(record: OperationRecord): Operation {
  const { start, finish, retry, status } = record;
  const { value, error } = lastSettlement(record) ?? {};
  const settlement = { Result: value, Error: error && toErrorObject(error) };
  const attempts = { Attempt: finish ? record.attempt : retry?.attempt, NextAttemptTimestamp: toDate(retry?.dueAt) };
  return {
    Id: start.id,
    ParentId: start.parentId,
    Name: start.name,
    Type: start.type,
    SubType: start.subType,
    Status: status,
    StartTimestamp: new Date(start.at),
    EndTimestamp: toDate(finish?.at),
    ...(start.type === 'STEP' && { StepDetails: { ...settlement, ...attempts } }),
    ...(start.type === 'WAIT' && { WaitDetails: { ScheduledEndTimestamp: toDate(start.dueAt) } }),
    ...(start.type === 'CONTEXT' && { ContextDetails: settlement }),
    ...(start.type === 'CALLBACK' && { CallbackDetails: { ...settlement, CallbackId: start.target } }),
    ...(start.type === 'CHAINED_INVOKE' && { ChainedInvokeDetails: settlement }),
  };
}
