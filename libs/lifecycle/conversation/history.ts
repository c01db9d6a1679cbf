import type { ChatMessage, ListMessagesResponse } from '../../../protocol/conversations.js';
import type { TaskEvent } from '../../../protocol/events.js';
import { assistantMessageOf } from '../../client/ai/message.js';
import type { Entry } from '../../core/commit.js';
import { currentTurns, promptBefore, type HistoryEntry } from '../../core/conversation/history.js';
import { partOf, type PromptMessage, type TurnPart } from '../../core/conversation/transcript.js';
import { userMessageOf } from '../../core/conversation/turn.js';
import { RefusalError } from '../../core/errors.js';
import { eventId } from '../../core/event.js';
import type { TaskRecord } from '../../core/task-record.js';
import { emptyState } from '../../core/task-state.js';
import type { ConversationId, ConversationRecord, WaitingTurn } from '../../store/conversations.js';
import type { Store } from '../../store/store.js';
import { readBackwards } from '../../store/subject-reader.js';
import { payloadOf } from '../description.js';

/** A page ends early once it holds this much, though never before its first turn. */
const MAX_PAGE_BYTES = 8 * 1024 * 1024;

/** Asked of each turn, since a host's policy may admit a caller to some task types and not to others. */
export type Admits = (task: { id: string; type: string }) => Promise<boolean>;

export function entryOf({ place, task, messageId, replaces, retryOf }: WaitingTurn): HistoryEntry {
  return { place, taskId: task.id, messageId, replaces, retryOf };
}

/** What the task's log holds so far, as a part of the history. */
export async function readTurn(store: Store, task: TaskRecord, turn: WaitingTurn): Promise<ReturnType<typeof partOf>> {
  const entries = task.retryOf ? await store.blobs.unpack(task.life, task.retryOf.checkpoints) : [];
  const log = await readLog(store, task);
  const user = userMessageOf(turn, (await payloadOf(store, task)).input);
  const assistant = assistantMessageOf(task.id, log.events) as ChatMessage;
  return partOf({ user, assistant, entries: [...entries, ...log.entries], events: log.events });
}

/** The entries and events up to the task's end. */
export async function readLog(store: Store, task: TaskRecord): Promise<{ entries: Entry[]; events: TaskEvent[] }> {
  const entries: Entry[] = [];
  const events: TaskEvent[] = [];
  const state = emptyState();
  await store.log.catchUp(task, state, (more, commit) => {
    if (state.phase.phase === 'ended' && commit.sequence > state.phase.sequence) return;
    more.forEach((entry) => entries.push(entry));
    const createdAt = new Date(commit.at).toISOString();
    commit.events.forEach(({ type, payload }, at) =>
      events.push({
        type,
        taskId: task.id,
        eventId: eventId(commit.sequence, commit, at),
        createdAt,
        payload: JSON.parse(payload),
      }),
    );
  });
  return { entries, events };
}

/** What a turn's model is told of the turns before it. They have all ended, so every call gives the same. */
export async function earlierTurns(store: Store, task: TaskRecord): Promise<PromptMessage[][]> {
  const conversation = store.conversations.ofTurn(task);
  if (!conversation) return [];
  const [own, entries] = await Promise.all([conversation.waiting(task.life), conversation.entries()]);
  // Only a worker that has lost the task finds it out of the line. It must not go on to ask the model without a history.
  if (!own) throw new Error('The turn has ended, so it has no place in its conversation.');
  const before = entries.filter(({ place }) => place < own.place);
  return promptBefore([...before, { ...entryOf(own), part: undefined, summary: undefined }], {
    parts: (wanted) => conversation.get(wanted.map(({ part }) => part)),
    summary: async ({ summary }) => (await conversation.get<PromptMessage[]>([summary]))[0],
  });
}

function parseCursor(cursor: string | undefined): number {
  if (cursor === undefined) return Infinity;
  if (/^\d{1,15}$/.test(cursor)) return Number(cursor);
  throw new RefusalError('INVALID_CURSOR', 'The cursor is not the nextCursor of a page.');
}

/** The newest `limit` turns before the cursor, oldest first, with what unfinished turns have written so far. */
export async function listMessages(
  store: Store,
  id: ConversationId,
  { limit, cursor }: { limit: number; cursor?: string },
  admits: Admits,
): Promise<ListMessagesResponse> {
  const before = parseCursor(cursor);
  const conversation = store.conversations.of(id);
  // The line is read first: a turn joins the history before it leaves the line, so none is missed.
  const line = await conversation.line();
  const ended = await conversation.entries();
  const unfinished = await Promise.all(
    line
      .filter(({ task }) => !ended.some(({ life }) => life === task.life))
      .map(async (turn) => {
        const task = await store.tasks.find(turn.task);
        return task && !task.deleted ? [{ ...entryOf(turn), type: task.type, part: undefined, task, turn }] : [];
      }),
  );
  const turns = currentTurns([...ended, ...unfinished.flat()])
    .map(({ entry }) => entry)
    .filter(({ place }) => place < before);

  const page: typeof turns = [];
  let bytes = 0;
  while (page.length < limit && bytes < MAX_PAGE_BYTES) {
    const entry = turns.pop();
    if (!entry) break;
    if (!(await admits({ id: entry.taskId, type: entry.type }))) continue;
    page.unshift(entry);
    bytes += entry.part?.bytes ?? 0;
  }
  const stored = await conversation.get<TurnPart>(page.map(({ part }) => part));
  const parts = await Promise.all(
    page.map(async (entry, at) =>
      'task' in entry ? (await readTurn(store, entry.task, entry.turn)).part : stored[at],
    ),
  );
  return {
    messages: parts.flatMap((part) => (part ? [part.user, part.assistant] : [])),
    nextCursor: turns.length > 0 && page[0] ? String(page[0].place) : null,
  };
}

/** One owner's conversations, the one with the latest turn first. */
export async function listConversations(
  store: Store,
  ownerId: string,
  { limit, cursor }: { limit: number; cursor?: string },
): Promise<{ conversations: ConversationRecord[]; nextCursor: string | null }> {
  const { records } = store.conversations;
  const list = store.conversations.listOf(ownerId);
  const conversations: ConversationRecord[] = [];
  for await (const stored of readBackwards(store.broker, records.place.name, list, parseCursor(cursor))) {
    if (conversations.length === limit) return { conversations, nextCursor: String(stored.sequence + 1) };
    conversations.push(records.decode(stored));
  }
  return { conversations, nextCursor: null };
}
