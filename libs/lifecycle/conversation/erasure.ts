import type { TaskRecord } from '../../core/task-record.js';
import type { Conversation, ConversationRecord, StoredEntry } from '../../store/conversations.js';
import type { Store } from '../../store/store.js';
import { standingLine } from './line.js';

/** Erases the chosen turns' words, and every summary that holds them. A conversation with nothing left goes too. */
export async function eraseTurns(
  store: Store,
  conversation: Conversation,
  chosen: (entry: StoredEntry) => boolean | Promise<boolean>,
): Promise<void> {
  const record = await conversation.record();
  const entries = await conversation.entries();
  const verdicts = await Promise.all(entries.map(async (entry) => chosen(entry)));
  const erased = entries.filter((_entry, at) => verdicts[at]);
  const lives = new Set(erased.map(({ life }) => life));
  const earliest = Math.min(...erased.map(({ place }) => place));
  const anyLeft = await conversation.erase(({ life, covers = 0 }) => lives.has(life) || covers > earliest);
  if (!anyLeft && (await standingLine(store, conversation)).length === 0) await conversation.forget(entries, record);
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
