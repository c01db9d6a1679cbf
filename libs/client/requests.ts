import type { TaskId } from './task-types.js';
import type { CreateTaskResponse } from './transports/wire.js';

export interface CallOptions {
  signal?: AbortSignal;
}

/** A `File`, a `Blob`, or React Native's description of a local file. */
export type Attachment = Blob | { uri: string; name: string; type: string };

/** The argument of `createTask`. */
export type NewTask<Type = string, Input = unknown> = {
  taskType: Type;
  /** The idempotency key. Default: a random one, which covers the client's own retries. */
  clientRequestId?: string;
  metadata?: Record<string, unknown>;
  conversationId?: string;
  startAt?: Date | string;
  /** Up to ten, to find the task by. */
  tags?: readonly string[];
  /** Higher goes first, among this owner's waiting tasks. A whole number from -1000 to 1000, and 0 unless given. */
  priority?: number;
  attachments?: Iterable<Attachment>;
} & (Record<string, never> extends Input ? { input?: Input } : { input: Input });

/** When to start a task, and which. The argument of `putSchedule`. */
export type NewSchedule<Type = string, Input = unknown> = {
  /** Five fields, such as `0 9 * * MON-FRI`. */
  cron: string;
  /** An IANA name such as `Europe/Paris`. Default: UTC. */
  timeZone?: string;
  /** `skip`, the default, passes over a tick while the schedule's last task is unfinished. */
  overlap?: 'skip' | 'allow';
  /** Unless given, a schedule that exists stays as it is. */
  paused?: boolean;
} & Pick<NewTask<Type>, 'taskType' | 'metadata' | 'conversationId' | 'tags' | 'priority'> &
  (Record<string, never> extends Input ? { input?: Input } : { input: Input });

export interface ScheduleOptions extends CallOptions {
  /** For operators: whose schedule. Default: the caller's. */
  ownerId?: string;
}

/**
 * The gateway's reply to a creation. Its `taskId` carries the result's type to `awaitResult`, `watch` and `useTask`.
 */
export type CreatedTask<Result = unknown> = Omit<CreateTaskResponse, 'taskId' | 'result' | 'error'> & {
  taskId: TaskId<Result>;
};

/** An answer to a question: one of its `allowedActions`, with a payload if it asks for one. */
export interface Action {
  suspendId: string;
  actionType: string;
  payload?: Record<string, unknown>;
  metadata?: Record<string, unknown>;
  /** The idempotency key. Default: a random one. */
  clientActionId?: string;
}

/** `crypto.randomUUID` is missing from pages served over plain HTTP, and all of `crypto` from React Native. */
export function newKey(): string {
  const bytes = new Uint8Array(16).map(() => Math.random() * 256);
  globalThis.crypto?.getRandomValues(bytes);
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

export function creationBody({ attachments = [], startAt, ...task }: NewTask): object {
  const fields = {
    ...task,
    clientRequestId: task.clientRequestId ?? newKey(),
    startAt: startAt instanceof Date ? startAt.toISOString() : startAt,
  };
  const files = [...attachments];
  if (files.length === 0) return fields;

  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) {
    const isJson = name === 'input' || name === 'metadata' || name === 'tags';
    if (value !== undefined) form.append(name, isJson ? JSON.stringify(value) : String(value));
  }
  for (const file of files) {
    if (typeof file !== 'object' || !('size' in file || 'uri' in file)) {
      throw new TypeError('An attachment must be a File or a Blob. Wrap bytes or text in new File([content], name).');
    }
    form.append('attachments', file as Blob);
  }
  return form;
}
