import type { TaskRecord } from '../../core/task-record.js';
import type { Stored } from '../../store/broker.js';
import type { Conversation, ConversationRecord, StoredEntry } from '../../store/conversations.js';
import type { Store } from '../../store/store.js';
import { closeTurn, standingLine } from './line.js';

/** Erases the chosen turns' words, and every summary that holds them. A conversation with nothing left goes too. */
export async function eraseTurns(
  store: Store,
  conversation: Conversation,
  chosen: (entry: StoredEntry) => boolean | Promise<boolean>,
): Promise<void> {
  const record = await conversation.record();
  // A turn that is closing may add its words after the erasure has looked, and be out of the line by the end.
  const wasIdle = (await standingLine(store, conversation)).length === 0;
  const entries = await conversation.entries();
  const verdicts = await Promise.all(entries.map(async (entry) => chosen(entry)));
  const erased = entries.filter((_entry, at) => verdicts[at]);
  const lives = new Set(erased.map(({ life }) => life));
  const earliest = Math.min(...erased.map(({ place }) => place));
  const anyLeft = await conversation.erase(({ life, covers = 0 }) => lives.has(life) || covers > earliest);
  if (anyLeft || !wasIdle) return;
  if ((await standingLine(store, conversation)).length === 0) await conversation.forget(entries, record);
}

/** For a task that is being deleted, once it has left its line. */
export async function eraseTurn(store: Store, task: TaskRecord): Promise<void> {
  const conversation = store.conversations.ofTurn(task);
  if (conversation) await eraseTurns(store, conversation, ({ life }) => life === task.life);
}

/** Removes a conversation that has been idle since `record` was written. Resolves false if it has a turn under way. */
export async function expireConversation(store: Store, record: ConversationRecord): Promise<boolean> {
  const conversation = store.conversations.of(record);
  const entries = await conversation.entries();
  if ((await standingLine(store, conversation)).length > 0) return false;
  if ((await conversation.record())?.revision !== record.revision) return false;
  const lives = new Set(entries.map(({ life }) => life));
  await conversation.erase(({ life }) => lives.has(life));
  await conversation.forget(entries, record);
  return true;
}

/**
 * Removes a message of the history that no erasure would find: a chunk that no entry names, or anything of a
 * conversation that has no record. A writer that stalled or died in `closeTurn` leaves these. Resolves true if it did.
 */
export async function pruneHistory(store: Store, message: Stored): Promise<boolean> {
  const trace = store.conversations.traceOf(message);
  if (!trace) return false;
  const { conversation, life, chunkOf } = trace;
  // Until the turn has an entry, a slow writer could still add one that names this chunk.
  const turn = await conversation.waiting(life);
  const task = turn && (await store.tasks.find(turn.task));
  if (task) await closeTurn(store, task);
  if (await conversation.record()) {
    if (chunkOf === undefined) return false;
    const entry = await conversation.entryAfter(life, message.sequence);
    if (chunkOf === entry?.part?.id || chunkOf === entry?.summary?.id) return false;
  }
  await store.broker.remove(store.names.history.name, message.sequence);
  return true;
}
