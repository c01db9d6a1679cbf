import type { WebhookEvent } from '../../../protocol/webhooks.js';
import type { Suspension } from '../../core/hand-off.js';
import { hashOf } from '../../core/ids.js';
import type { TaskRecord } from '../../core/task-record.js';
import { MissingBlobError } from '../../store/blobs.js';
import type { Store } from '../../store/store.js';
import { webhookKey } from '../../store/webhooks.js';
import { describeTask, payloadOf } from '../description.js';

/** Standard Webhooks advises bodies under 20 kB. */
const MAX_BODY_BYTES = 20_000;

type Data = WebhookEvent['data'];

const idOf = (task: TaskRecord, what: string): string => `msg_${hashOf(task.life, what)}`;
const sizeOf = (value: unknown): number => Buffer.byteLength(JSON.stringify(value) ?? '');

/** Idempotent, but for a repeat that comes after the delivery: that is sent again under the same id. */
export async function queueEndWebhook(store: Store, task: TaskRecord): Promise<void> {
  const id = idOf(task, 'end');
  // A retry rewrites the ended record. The first version may have been replaced before any orchestrator saw it.
  if ((task.retriedAs ?? task.answersFor) !== undefined && (await store.webhooks.wasQueued(id))) return;
  await unlessRemoved(async () => {
    const { terminal, updatedAt } = await describeTask(store, task);
    if (!terminal) return;
    const payload = JSON.parse(terminal.payload);
    const send = (type: WebhookEvent['type'], data: Partial<Data>): Promise<void> =>
      queue(store, task, id, { type, at: updatedAt, data });
    if (terminal.type === 'TASK_COMPLETED') return send('task.completed', { result: payload.result });
    if (terminal.type === 'TASK_FAILED') await send('task.failed', { error: payload });
    else await send('task.cancelled', { error: { code: 'TASK_CANCELLED', message: payload.reason, retryable: false } });
    await store.webhooks.markQueued(id);
  });
}

/** `at` is when the question was stored. */
export async function queueQuestionWebhook(store: Store, suspension: Suspension, at: number): Promise<void> {
  const packed = suspension.question;
  const task = packed && (await store.tasks.find(suspension.task));
  if (!packed || !task || task.deleted) return;
  await unlessRemoved(async () => {
    const { event: question, answeredBy = 'owner' } = await store.blobs.unpack(task.life, packed);
    // A deploy ends this wait, and there is nothing to answer.
    if (question.kind === 'SYSTEM_PAUSED' && question.reasonCode === 'code_mismatch') return;
    await queue(store, task, idOf(task, suspension.id), { type: 'task.question', at, data: { question, answeredBy } });
  });
}

async function queue(
  store: Store,
  task: TaskRecord,
  id: string,
  { type, at, data }: { type: WebhookEvent['type']; at: number; data: Partial<Data> },
): Promise<void> {
  const { id: taskId, type: taskType, ownerId, clientRequestId, conversationId, tags, life } = task;
  const { metadata } = await payloadOf(store, task);
  const about = { taskId, taskType, ownerId, clientRequestId, conversationId, parentTaskId: task.parent?.id, tags };
  const whole = { type, timestamp: new Date(at).toISOString(), data: { ...about, metadata, ...data } };
  const event = fitted(whole, Math.min(MAX_BODY_BYTES, store.broker.maxPayloadBytes / 2));
  const webhook = { id, life, event, status: 'PENDING' as const, createdAt: Date.now(), attempts: 0 };
  await store.webhooks.write(webhookKey(webhook), webhook, 0);
  // A deletion may have erased the task's webhooks before this one was written.
  const current = await store.tasks.find(task);
  if (!current || current.deleted) await store.webhooks.erase(task);
}

/** Leaves out the largest fields until the body is small enough. */
function fitted(event: WebhookEvent, maxBytes: number): WebhookEvent {
  if (sizeOf(event) <= maxBytes) return event;
  const { data } = event;
  const fields = (['result', 'error', 'question', 'metadata'] as const).filter((field) => data[field] !== undefined);
  for (const field of fields.sort((a, b) => sizeOf(data[b]) - sizeOf(data[a]))) {
    data[field] = undefined;
    data.omitted = [...(data.omitted ?? []), field];
    if (sizeOf(event) <= maxBytes) break;
  }
  return event;
}

async function unlessRemoved(action: () => Promise<void>): Promise<void> {
  await action().catch((error: unknown) => {
    if (!(error instanceof MissingBlobError)) throw error;
  });
}
