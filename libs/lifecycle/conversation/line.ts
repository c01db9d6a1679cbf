// A conversation runs one turn at a time. A turn enters the line before its record is written, runs once it is first,
// and leaves only after its part is in the history. So the next turn always finds the history whole.
import { checkNextTurn, withoutRefused } from '../../core/conversation/history.js';
import { turnInput, turnOf, type FollowUp, type Turn, type TurnInput } from '../../core/conversation/turn.js';
import { RefusalError } from '../../core/errors.js';
import { refOf, type TaskRecord, type TaskRef } from '../../core/task-record.js';
import type { Conversation, WaitingTurn } from '../../store/conversations.js';
import type { Store } from '../../store/store.js';
import { cancelTask } from '../cancellation.js';
import { ConflictError } from '../concurrency.js';
import { appendInput, wakeForInput } from '../delivery.js';
import { entryOf, readTurn } from './history.js';
import { giveUpPlace, keepPlace } from './place.js';

const MAX_WAITING_TURNS = 32;
/** How long an entry may wait for its record. A turn whose entry is given up too early only goes to the back. */
const CREATION_MS = 10_000;
const LOOK_AGAIN_MS = 500;

interface StandingTurn extends WaitingTurn {
  /** Absent while the task is being created. */
  record?: TaskRecord;
}

interface NewTurn {
  ownerId: string;
  conversationId?: string;
  input: unknown;
  startAt?: number;
  parent?: unknown;
  retryOf?: { taskId: string; fromStep?: string; turn?: Turn };
}

function parseTurnInput({ input, parent, retryOf }: NewTurn): TurnInput {
  const { data, error } = turnInput.safeParse(input);
  if (data && (data.relay === undefined || parent)) return data;
  if (data && retryOf) throw new RefusalError('NOT_RETRYABLE', "A sub-agent's task is retried by retrying its parent.");
  const faults = error?.issues.slice(0, 5).map(({ path, message }) => `${['input', ...path].join('.')}: ${message}`);
  throw new RefusalError('INVALID_MESSAGE', faults?.join('; ').slice(0, 1000) ?? 'input.relay: is not a known field');
}

/** Checks an agent's message and gives it a place in its conversation, or throws with the conversation as it was. */
export async function admitTurn(
  store: Store,
  task: TaskRef,
  request: NewTurn,
  followUp: FollowUp,
): Promise<Turn | undefined> {
  const { ownerId, conversationId, retryOf } = request;
  const input = parseTurnInput(request);
  if (conversationId === undefined) {
    if (input.replaces == null) return undefined;
    throw new RefusalError('INVALID_MESSAGE', 'input.replaces: needs a conversationId');
  }
  const turn = turnOf(task.id, input, followUp);
  if (retryOf?.turn) {
    turn.messageId = retryOf.turn.messageId;
    // Going back to an earlier step drops tool results that the model must still hear of, as a new answer does.
    turn.replaces = retryOf.fromStep === undefined ? undefined : turn.messageId;
  }
  const conversation = store.conversations.of({ ownerId, conversationId });
  // A message for later must not hold up the others until then.
  const isForLater = request.startAt !== undefined;
  if (!isForLater) await conversation.enter(task, turn, retryOf?.taskId);
  const line = await standingLine(store, conversation, { before: task.life });
  // An entry with this id and another life is the same request, sent twice.
  const ahead = line.filter((each) => each.task.id !== task.id);
  const ended = await conversation.entries();
  const waiting = ahead.filter((each) => !ended.some(({ life }) => life === each.task.life));
  const unfinished = withoutRefused(ended, waiting, entryOf);
  checkNextTurn([...ended, ...unfinished.map(entryOf)], { ...turn, taskId: task.id, retryOf: retryOf?.taskId });
  if (isForLater) return turn;
  if (unfinished.length >= MAX_WAITING_TURNS) {
    throw new RefusalError(
      'TOO_MANY_UNFINISHED',
      `The conversation has ${MAX_WAITING_TURNS} messages waiting already.`,
    );
  }
  for (const { task: other, followUp: policy, record } of unfinished) {
    if (policy !== 'reject' || record?.cancel || (await store.log.phase(other)).phase === 'ended') continue;
    const message = 'The agent is still answering. Wait for the answer, or cancel it.';
    throw record ? new ConflictError(record, message) : new RefusalError('TASK_CONFLICT', message);
  }
  return turn;
}

/** Before a creation is answered, so that the caller's next message comes after this one however slow this one was. */
export async function confirmTurn(store: Store, task: TaskRecord): Promise<void> {
  const conversation = store.conversations.ofTurn(task);
  if (!conversation || !task.turn || task.end || task.startAt !== undefined) return;
  const [waiting] = await Promise.all([conversation.waiting(task.life), conversation.touch(task)]);
  if (waiting) return void (await securePlace(store, conversation, waiting));
  if ((await conversation.entries()).some(({ life }) => life === task.life)) return;
  await conversation.enter(task, task.turn, task.retryOf?.taskId);
}

/** For a turn that has its record. Resolves false if its place had been given up, and it now stands at the back. */
async function securePlace(store: Store, conversation: Conversation, turn: WaitingTurn): Promise<boolean> {
  if (await keepPlace(store, turn)) return true;
  await conversation.leave(turn);
  await conversation.enter(turn.task, turn, turn.retryOf);
  return false;
}

/** For a creation that was refused, or that turned out to be a repeat. */
export async function withdrawTurn(store: Store, task: TaskRef, { ownerId, conversationId }: NewTurn): Promise<void> {
  if (conversationId === undefined) return;
  const conversation = store.conversations.of({ ownerId, conversationId });
  const turn = await conversation.waiting(task.life);
  if (turn) await conversation.leave(turn);
}

/** The line with each task's record, as far as the life in `end`. It clears out entries whose record will never come. */
export async function standingLine(
  store: Store,
  conversation: Conversation,
  end: { before?: string; upTo?: string } = {},
): Promise<StandingTurn[]> {
  const line = (await conversation.line(end.before ?? end.upTo)).filter(({ task }) => task.life !== end.before);
  const turns = line.map(async (turn): Promise<StandingTurn[] | undefined> => {
    const record = await store.tasks.read(turn.task.id);
    if (record?.life === turn.task.life) return [{ ...turn, record }];
    if (!record && Date.now() - turn.enteredAt < CREATION_MS) return [turn];
    if (!(await giveUpPlace(store, turn))) return undefined;
    await conversation.leave(turn);
    // The record may have landed since it was looked for, and its gateway have found the entry still there.
    const late = record ? undefined : await store.tasks.find(turn.task);
    if (!late) return [];
    await conversation.enter(turn.task, turn, turn.retryOf);
    return undefined;
  });
  const found = await Promise.all(turns);
  return found.every((each) => each !== undefined) ? found.flat() : standingLine(store, conversation, end);
}

/** Whether the task may start. If other turns are ahead of it, each is told what its own policy says. */
export async function takeTurn(store: Store, task: TaskRecord): Promise<boolean> {
  const conversation = store.conversations.ofTurn(task);
  if (!conversation || !task.turn) return true;
  const line = await standingLine(store, conversation, { upTo: task.life });
  const at = line.findIndex((turn) => turn.task.life === task.life);
  const current = line[at]?.record ?? (await store.tasks.find(task));
  if (!current || current.end || current.deleted) return false;
  if (at < 0) {
    await conversation.enter(task, task.turn, task.retryOf?.taskId);
    return takeTurn(store, task);
  }
  // Those ahead too: if one went to the back later, nothing would wake this turn.
  const unstarted = line.filter(({ record }) => record?.status === 'ACCEPTED');
  const secured = await Promise.all(unstarted.map((turn) => securePlace(store, conversation, turn)));
  if (secured.includes(false)) return takeTurn(store, task);
  let first = true;
  for (const { record, followUp } of line.slice(0, at)) {
    if (record?.end) await closeTurn(store, record);
    else first = false;
    if (!record) await store.work.arm({ kind: 'task', task: refOf(task), dueAt: Date.now() + LOOK_AGAIN_MS });
    else if (!record.end && !current.cancel) await tellOfFollowUp(store, record, followUp);
  }
  return first;
}

async function tellOfFollowUp(store: Store, task: TaskRecord, policy: FollowUp): Promise<void> {
  if (policy === 'interrupt') await cancelTask(store, task, 'interrupted');
  if (policy !== 'steer') return;
  const input = { kind: 'input', type: 'steer', id: 'steer', at: Date.now() } as const;
  await wakeForInput(store, task, await appendInput(store, task, { input }));
}

/** Adds an ended turn to the history and takes it out of the line. Idempotent. */
export async function closeTurn(store: Store, task: TaskRecord): Promise<void> {
  const conversation = store.conversations.ofTurn(task);
  const turn = await conversation?.waiting(task.life);
  if (!conversation || !turn) return;
  const entries = await conversation.entries();
  const { life, type } = task;
  // The record comes first, so that retention can find whatever is written after it.
  await conversation.touch(task);
  if (task.deleted) {
    // An empty entry keeps a slower copy of this function from adding the words after they were erased.
    await conversation.add({ ...entryOf(turn), life, type }, entries);
  } else if (!entries.some((entry) => entry.life === life)) {
    const { part, summary } = await readTurn(store, task, turn);
    const refs = {
      part: await conversation.put({ life }, part),
      summary: summary && (await conversation.put({ life, covers: turn.place }, summary)),
    };
    const facts = { acted: part.approved.length > 0 || undefined, compacted: summary && true };
    const entry = { ...entryOf(turn), life, type, ...facts, ...refs };
    // Another copy of this function may have come first, or the conversation may have been erased meanwhile.
    if (!(
      (await conversation.waiting(life)) &&
      (await conversation.add(entry, entries)) &&
      (await conversation.record())
    )) {
      await conversation.erase(({ id }) => id === refs.part.id || id === refs.summary?.id);
    }
  }
  await conversation.leave(turn);
}

/** The turn that may start now that this one has left the line, if any. */
export async function nextTurn(store: Store, task: TaskRecord): Promise<TaskRecord | undefined> {
  const conversation = store.conversations.ofTurn(task);
  const line = conversation ? await standingLine(store, conversation) : [];
  return line.find(({ record }) => record && !record.end)?.record;
}
