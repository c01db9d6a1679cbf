import type { EventPayload, TaskStatus } from '../../protocol/events.js';
import type { Usage } from '../../protocol/tasks.js';
import type { AttachmentInfo } from './attachment.js';
import type { Checkpoint } from './checkpoint.js';
import type { Turn } from './conversation/turn.js';
import type { StoredEvent } from './event.js';

/** Where a task's log is. */
export interface TaskRef {
  id: string;
  /** Random for each creation, so nothing left by a deleted task can touch a later one with the same id. */
  life: string;
  segment: number;
}

/** A value kept in chunks outside the message that names it. */
export interface BlobRef {
  id: string;
  first: number;
  last: number;
}

/** A JSON value that stands in its record if it is small, and in a blob if not. */
export type Packed<Value> = { value: Value } | { blob: BlobRef };

export interface StoredAttachment extends AttachmentInfo {
  blob: BlobRef;
}

export interface TaskPayload {
  input: unknown;
  metadata: Record<string, unknown>;
}

export type EndStatus = Exclude<TaskStatus, 'ACCEPTED' | 'RUNNING'>;

export interface TaskEnd {
  at: number;
  /** The commit whose last event is the terminal one. */
  sequence: number;
  /** The terminal event, if it is short. It spares a reader the log, whose old blocks NATS loads whole. */
  event?: StoredEvent & { id: string };
  progress?: EventPayload<'TASK_PROGRESS'>;
  usage?: Usage;
  generation?: number;
  /** Of a failure whose event is too long to stand here. */
  errorCode?: string;
  /** The task has nothing stored but its record, its log and its index entries. */
  plain?: boolean;
}

export interface Line {
  id: string;
  limit: number;
  /** Absent for `queue`. */
  onConflict?: 'reject' | 'replace';
  /** The task leaves the line whenever it parks, and joins it again to wake. */
  release?: boolean;
  /** The line is one slot of this other line, which an ancestor holds and lends to its descendants. */
  lentFrom?: string;
}

/** What the registry holds. Times are milliseconds since the epoch. The log, not this, is the truth about execution. */
export interface TaskRecord extends TaskRef {
  /** The record's place in its bucket, for compare-and-set. It is not stored in the record. */
  revision: number;
  /** Keys the ids of the task's questions, callbacks and children. Never shown. */
  secret: string;
  ownerId: string;
  clientRequestId: string;
  conversationId?: string;
  /** Set if the task is an agent's, and has a `conversationId`. */
  turn?: Turn;
  type: string;
  version: string;
  fingerprint: string;
  payload: Packed<TaskPayload>;
  attachments?: StoredAttachment[];
  /** Turns RUNNING a moment after the first claim, and always before the first park. */
  status: TaskStatus;
  createdAt: number;
  startAt?: number;
  startedAt?: number;
  timeoutMs?: number;
  /** Higher goes first, among the owner's waiting tasks. */
  priority?: number;
  /** The queue in which the task takes a concurrency slot. */
  line?: Line;
  /** The task counts toward its owner's limit of unfinished tasks. */
  counted?: boolean;
  /** The request that created it waits for the notice of its end. */
  awaited?: boolean;
  parent?: TaskRef & { operationId: string };
  /** `checkpoints` are those kept from the task that this one retries. Format 1 has no `life` or `keySecret`. */
  retryOf?: {
    taskId: string;
    life?: string;
    keySecret?: string;
    generation?: number;
    checkpoints: Packed<Checkpoint[]>;
  };
  /** The id of the first task that retried this one. It is written after `end`, so an ended record can be seen again. */
  retriedAs?: string;
  /** The id of the one retry that this task's answers pass to. */
  answersFor?: string;
  /** For an agent's retry: the events of the operations that it keeps, with which its own log begins. */
  keptOutput?: Packed<StoredEvent[]>;
  traceparent?: string;
  indexSequences: number[];
  tags?: string[];
  /**
   * The orchestrator's note, for the search index, of the first open questions and of the one that a code mismatch
   * asks. It trails the suspensions, and means nothing once the task has ended.
   */
  questions?: { ids: string[]; more?: boolean; mismatch?: string };
  cancel?: { at: number; reason: string; timedOut?: boolean };
  moved?: boolean;
  /** The last generation that took up a newer version. */
  upgradedIn?: number;
  /** Hidden from callers, and about to be removed. */
  deleted?: boolean;
  end?: TaskEnd;
}

export function refOf({ id, life, segment }: TaskRef): TaskRef {
  return { id, life, segment };
}
