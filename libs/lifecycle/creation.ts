import { createHash } from 'node:crypto';
import type { Checkpoint } from '../core/checkpoint.js';
import { mediaTypeOf } from '../core/attachment.js';
import type { Turn } from '../core/conversation/turn.js';
import { RefusalError } from '../core/errors.js';
import type { StoredEvent } from '../core/event.js';
import { fingerprint, randomId, taskIdFor, hashOf } from '../core/ids.js';
import type { Line, StoredAttachment, TaskRecord, TaskRef } from '../core/task-record.js';
import { lineFor, type TaskType } from '../core/task-type.js';
import { BrokerUnavailableError } from '../store/broker.js';
import type { Unsaved } from '../store/bucket.js';
import type { Store } from '../store/store.js';
import { conflictIn, lineForChild } from './concurrency.js';
import { admitTurn, confirmTurn, withdrawTurn } from './conversation/line.js';

const TOGETHER_MS = 5000;

/** The files of a task that does not exist yet. Retention removes them if it never does. */
export class Upload {
  readonly life = randomId();
  readonly attachments: StoredAttachment[] = [];

  constructor(private readonly store: Store) {}

  async add(file: { name: string; contentType: string }, source: AsyncIterable<Uint8Array>): Promise<StoredAttachment> {
    const hash = createHash('sha256');
    let sizeBytes = 0;
    async function* measured(): AsyncGenerator<Uint8Array> {
      for await (const bytes of source) {
        hash.update(bytes);
        sizeBytes += bytes.length;
        yield bytes;
      }
    }
    const blob = await this.store.blobs.put({ life: this.life }, measured());
    const attachment = { name: file.name, contentType: file.contentType, sizeBytes, sha256: hash.digest('hex'), blob };
    this.attachments.push(attachment);
    return attachment;
  }

  /** Never after `createTask`, which takes the upload over whatever its outcome. */
  discard(): Promise<void> {
    return this.store.blobs.purge(this.life).catch(() => undefined);
  }
}

export interface CreateRequest {
  ownerId: string;
  clientRequestId: string;
  /** From `taskTypeFor`. */
  type: TaskType;
  input: unknown;
  metadata?: Record<string, unknown>;
  conversationId?: string;
  startAt?: number;
  tags?: readonly string[];
  priority?: number;
  upload?: Upload;
  traceparent?: string;
  /** The owner's limit of unfinished tasks. Counting costs two more writes for each task. */
  maxUnfinished?: number;
  awaited?: boolean;
  parent?: TaskRecord['parent'];
  /** For the retry of an agent's task. */
  keptOutput?: StoredEvent[];
  retryOf?: {
    turn?: Turn;
    taskId: string;
    life: string;
    keySecret: string;
    generation?: number;
    fromStep?: string;
    checkpoints: Checkpoint[];
  };
}

/** A type that `allows` refuses is reported exactly like one that does not exist. */
export async function taskTypeFor(
  store: Store,
  type: string,
  allows: (type: TaskType) => boolean = () => true,
): Promise<TaskType> {
  const current = await store.catalog.current(type);
  if (current && allows(current)) return current;
  throw new RefusalError('UNKNOWN_TASK_TYPE', `No worker has announced the task type ${JSON.stringify(type)}.`);
}

export function unfinishedLine(ownerId: string): string {
  return hashOf('unfinished', 'owner', ownerId);
}

/** Idempotent for an owner and `clientRequestId`. The task is accepted once its record is written. */
export function createTask(store: Store, request: CreateRequest): Promise<{ task: TaskRecord; created: boolean }> {
  const { tracing } = store.telemetry;
  if (!tracing) return create(store, request);
  return tracing.creation(request.type.type, request.traceparent, (traceparent) =>
    create(store, { ...request, traceparent }),
  );
}

async function create(store: Store, request: CreateRequest): ReturnType<typeof createTask> {
  const { ownerId, clientRequestId, upload, maxUnfinished } = request;
  const { agent } = request.type;
  const segment = segmentFrom((await store.catalog.view()).openSegments, store.broker.groupsWrites);
  const ref: TaskRef = { id: taskIdFor(ownerId, clientRequestId), life: upload?.life ?? randomId(), segment };
  const print = fingerprintOf(request);

  let record: Unsaved<TaskRecord> | undefined;
  let line: Line | undefined;
  let refusal: unknown;
  try {
    if (maxUnfinished !== undefined) await countIn(store, ownerId, ref, maxUnfinished);
    line = await lineOf(store, request);
    if (line?.onConflict === 'reject' && request.startAt === undefined) {
      // The entry comes first, so that of two requests at once the line says which is in the other's way.
      await store.lines.enter(line.id, { ...ref, ownerId }, { early: true });
      const conflict = await conflictIn(store, line, { ...ref, ownerId });
      if (conflict) throw conflict;
    }
    const turn = agent && (await admitTurn(store, ref, request, agent.followUp));
    const keptOutput = agent && request.keptOutput && (await store.blobs.pack(ref, request.keptOutput));
    record = await prepare(store, request, ref, print, line);
    if (agent) Object.assign(record, { turn, keptOutput });
  } catch (error) {
    refusal = error;
  }
  // A repeat is answered even when a new task would be refused.
  const task = record ? (await store.tasks.create(ref.id, record)).record : await store.tasks.get(ref.id);
  if (task?.life === ref.life) {
    // The orchestrator does this too. Doing it before the answer keeps one caller's tasks in order.
    // An agent's turn joins the line only once it is first in its conversation.
    if (task.line && task.startAt === undefined && !task.turn) {
      await store.lines.enter(task.line.id, task).catch(() => undefined);
    }
    if (task.turn) await confirmTurn(store, task);
    return { task, created: true };
  }

  if (upload || (record && 'blob' in record.payload)) await store.blobs.purge(ref.life);
  if (maxUnfinished !== undefined) await store.lines.leave(unfinishedLine(ownerId), ref);
  if (line?.onConflict === 'reject') await store.lines.leave(line.id, ref);
  if (agent) await withdrawTurn(store, ref, request);
  if (!task) throw refusal;
  if (task.deleted) throw new BrokerUnavailableError('A task with this clientRequestId is still being deleted.');
  if (task.fingerprint === print) {
    if (task.turn) await confirmTurn(store, task);
    return { task, created: false };
  }
  throw new RefusalError(
    'IDEMPOTENCY_CONFLICT',
    'This clientRequestId was used for a task with another type, input or attachments.',
  );
}

/** Segments sync side by side, so tasks are spread. Where writes share a sync, the tasks of one moment stay together. */
function segmentFrom(open: readonly number[], together: boolean): number {
  const draw = Math.floor(together ? Date.now() / TOGETHER_MS : Math.random() * open.length);
  const segment = open[draw % open.length];
  if (segment === undefined) throw new BrokerUnavailableError('The log has no open segment yet.');
  return segment;
}

function fingerprintOf({ type, input, upload, retryOf }: CreateRequest): string {
  const files = upload?.attachments.map((file) => [file.name, mediaTypeOf(file), file.sha256]) ?? [];
  return fingerprint([type.type, input, files, retryOf?.taskId, retryOf?.fromStep]);
}

async function countIn(store: Store, ownerId: string, task: TaskRef, limit: number): Promise<void> {
  if (await store.lines.enterWithin(unfinishedLine(ownerId), task, limit)) return;
  throw new RefusalError('TOO_MANY_UNFINISHED', `The limit of ${limit} unfinished tasks for one owner is reached.`);
}

async function lineOf(store: Store, request: CreateRequest): Promise<Line | undefined> {
  const { type, ownerId, conversationId, input, metadata = {}, parent } = request;
  const line = lineFor(type, { ownerId, conversationId, input, metadata });
  return line && parent ? lineForChild(store, parent, line) : line;
}

/** Writes everything that the record will name. */
async function prepare(
  { blobs, index }: Store,
  request: CreateRequest,
  ref: TaskRef,
  print: string,
  line: Line | undefined,
): Promise<Unsaved<TaskRecord>> {
  const { ownerId, conversationId, type, input, metadata = {}, upload, retryOf } = request;
  if (upload) await blobs.tag(ref);
  const payload = await blobs.pack(ref, { input, metadata });
  const kept = retryOf && { ...retryOf, fromStep: undefined, checkpoints: await blobs.pack(ref, retryOf.checkpoints) };
  const lists = [
    index.listOf(ownerId),
    ...(conversationId === undefined ? [] : [index.listOf(ownerId, conversationId)]),
  ];
  const entry = { id: ref.id, life: ref.life, type: type.type };
  return {
    ...ref,
    secret: randomId(),
    ownerId,
    clientRequestId: request.clientRequestId,
    conversationId,
    type: type.type,
    version: type.version,
    fingerprint: print,
    payload,
    attachments: upload?.attachments,
    status: 'ACCEPTED',
    createdAt: Date.now(),
    startAt: request.startAt,
    tags: request.tags?.length ? [...new Set(request.tags)] : undefined,
    priority: request.priority,
    timeoutMs: type.timeoutMs,
    line,
    counted: request.maxUnfinished === undefined ? undefined : true,
    awaited: request.awaited,
    parent: request.parent,
    retryOf: kept,
    traceparent: request.traceparent,
    indexSequences: await Promise.all(lists.map((list) => index.add(list, entry))),
  };
}
