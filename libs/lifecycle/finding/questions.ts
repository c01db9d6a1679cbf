import type { OpenQuestion } from '../../../protocol/tasks.js';
import type { Question, Suspension } from '../../core/hand-off.js';
import type { TaskRecord } from '../../core/task-record.js';
import type { Store } from '../../store/store.js';
import { readThrough } from '../../store/subject-reader.js';
import { suspensionKey } from '../suspensions.js';

const MAX_NOTED = 20;

type Noted = NonNullable<TaskRecord['questions']>;

const isMismatch = ({ event }: Question): boolean =>
  event.kind === 'SYSTEM_PAUSED' && event.reasonCode === 'code_mismatch';

/** Those of a task's suspensions that are questions and still open. */
async function openAmong(store: Store, { life }: TaskRecord, ids: Iterable<string>): Promise<Question[]> {
  const found = await Promise.all([...ids].map((id) => store.suspensions.read(suspensionKey(life, id))));
  const packed = found.flatMap((one) => (one?.status === 'OPEN' && one.question) || []);
  return Promise.all(packed.map((question) => store.blobs.unpack(life, question)));
}

export async function openQuestions(store: Store, task: TaskRecord): Promise<OpenQuestion[]> {
  const open = await openAmong(store, task, task.end ? [] : (task.questions?.ids ?? []));
  return open.map(({ event, payloadSchema, answeredBy }) => ({
    question: event,
    answeredBy: answeredBy ?? 'owner',
    payloadSchema,
  }));
}

/**
 * Brings the record's note of its open questions up to date with suspensions that have changed. It writes even when
 * the note stays the same, which stops a slower copy from writing one that it worked out before the change.
 */
export async function noteQuestions(store: Store, changed: readonly Suspension[]): Promise<void> {
  const ref = changed[0]?.task;
  for (;;) {
    const task = ref && (await store.tasks.find(ref));
    if (!task || task.end || task.deleted) return;
    const { ids = [], mismatch, more } = task.questions ?? {};
    const known = more ? await everyOpenId(store, task) : [...ids, ...changed.map(({ id }) => id)];
    const open = await openAmong(store, task, new Set([...known, ...(mismatch ? [mismatch] : [])]));
    if (await store.tasks.write(task.id, { ...task, questions: noteOf(open) }, task.revision)) return;
  }
}

function noteOf(open: Question[]): Noted | undefined {
  if (open.length === 0) return undefined;
  const ids = open.filter((question) => !isMismatch(question)).map(({ event }) => event.suspendId);
  const mismatch = open.find(isMismatch)?.event.suspendId;
  return { ids: ids.slice(0, MAX_NOTED), mismatch, more: ids.length > MAX_NOTED || undefined };
}

async function everyOpenId({ broker, suspensions }: Store, { life }: TaskRecord): Promise<string[]> {
  const { name, prefix } = suspensions.place;
  const filter = `${prefix}${life}.*`;
  const last = (await broker.last(name, filter))?.sequence ?? 0;
  const ids: string[] = [];
  for await (const page of readThrough(broker, name, filter, 1, last)) {
    for (const { id, status } of page.map((stored) => suspensions.decode(stored))) if (status === 'OPEN') ids.push(id);
  }
  return ids;
}
