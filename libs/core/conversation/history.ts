// A conversation's history only grows. An edit, a retry or a compaction is a new entry that hides older ones, and the
// rules here say which turns are then current.
import { RefusalError } from '../errors.js';
import { shortenUnanswered } from './acceptable.js';
import type { PromptMessage, TurnPart } from './transcript.js';
import type { Turn } from './turn.js';

const MAX_TURNS = 10_000;

/** What the history knows of a turn without reading its part. */
export interface HistoryEntry extends Pick<Turn, 'messageId' | 'replaces'> {
  /** The turn's place in its conversation's line. Turns that are cancelled while they wait end out of order. */
  place: number;
  taskId: string;
  retryOf?: string;
  /** An approved tool ran in it. */
  acted?: boolean;
  /** It holds a summary of the turns before it. */
  compacted?: boolean;
}

export interface CurrentTurn<Entry> {
  entry: Entry;
  /** The turns that an edit or a new answer put this one in the place of. */
  replaced: Entry[];
}

export function currentTurns<Entry extends HistoryEntry>(entries: readonly Entry[]): CurrentTurn<Entry>[] {
  const turns: CurrentTurn<Entry>[] = [];
  for (const entry of entries.toSorted((a, b) => a.place - b.place)) {
    const { retryOf, replaces } = entry;
    const hidesAny = (retryOf ?? replaces) !== undefined;
    const from = hidesAny ? turns.findLastIndex((turn) => turn.entry.messageId === (replaces ?? entry.messageId)) : -1;
    // A retry hides only its original, even if it was so slow to arrive that other turns came between.
    const hidden = from < 0 ? [] : turns.splice(from, retryOf === undefined ? Infinity : 1);
    // A plain retry carries on from its original, and has that turn's tool results among its own.
    const replaced = hidden.flatMap((turn) =>
      replaces === undefined ? turn.replaced : [...turn.replaced, turn.entry],
    );
    turns.push({ entry, replaced });
  }
  return turns;
}

/** Throws unless `turn` may follow the entries before it, which include the turns that have not ended. */
export function checkNextTurn(before: readonly HistoryEntry[], turn: Omit<HistoryEntry, 'place'>): void {
  if (before.length >= MAX_TURNS) {
    throw new RefusalError('CONVERSATION_FULL', `The conversation has its limit of ${MAX_TURNS} turns. Start another.`);
  }
  const current = currentTurns(before).map(({ entry }) => entry);
  const { messageId, replaces, retryOf } = turn;
  if (retryOf !== undefined) {
    if ((current.at(-1)?.taskId ?? retryOf) === retryOf) return;
    throw new RefusalError('NOT_RETRYABLE', 'Only the newest turn of a conversation can be retried.');
  }
  const placeOf = (id: string | undefined): number => current.findLastIndex((entry) => entry.messageId === id);
  const from = placeOf(replaces);
  // A page that asks for a new answer to a message which never arrived is sending that message.
  if (replaces !== undefined && from < 0 && replaces !== messageId) {
    throw new RefusalError('INVALID_MESSAGE', 'input.replaces: names no message of yours in this conversation');
  }
  const used = placeOf(messageId);
  if (used >= 0 && (from < 0 || used < from)) {
    const cure = 'Give it a new id, or name it in `replaces` to edit it.';
    throw new RefusalError('IDEMPOTENCY_CONFLICT', `The conversation has a message with this id. ${cure}`);
  }
}

/**
 * A turn enters the line before it is checked. One that has no task yet and will be refused must not get the turns behind
 * it refused too, so it is left out here.
 */
export function withoutRefused<Waiting extends { record?: unknown }>(
  ended: readonly HistoryEntry[],
  waiting: readonly Waiting[],
  entryOf: (turn: Waiting) => HistoryEntry,
): Waiting[] {
  const standing: Waiting[] = [];
  for (const turn of waiting) {
    const entry = entryOf(turn);
    try {
      const before = ended.filter(({ place }) => place < entry.place);
      if (!turn.record) checkNextTurn([...before, ...standing.map(entryOf)], entry);
      standing.push(turn);
    } catch (error) {
      if (!(error instanceof RefusalError)) throw error;
    }
  }
  return standing;
}

/** Each gives undefined for what has been erased. */
export interface PartReader<Entry> {
  parts(entries: readonly Entry[]): Promise<(TurnPart | undefined)[]>;
  summary(entry: Entry): Promise<PromptMessage[] | undefined>;
}

/** The messages before the last of `entries`, one list for each turn. It reads nothing that a summary stands for. */
export async function promptBefore<Entry extends HistoryEntry>(
  entries: readonly Entry[],
  read: PartReader<Entry>,
): Promise<PromptMessage[][]> {
  const turns = currentTurns(entries);
  let summary: PromptMessage[] | undefined;
  let from = turns.length;
  while (!summary && from > 0) {
    const entry = turns[--from]?.entry;
    if (entry?.compacted) summary = await read.summary(entry);
  }
  const own = turns.at(-1)?.entry;
  const wanted = turns
    .slice(from)
    .flatMap(({ entry, replaced }, at) => [
      ...(summary && at === 0 ? [] : replaced.filter(({ acted }) => acted)).map((old) => ({ entry: old, isOld: true })),
      ...(entry === own ? [] : [{ entry, isOld: false }]),
    ]);
  const parts = await read.parts(wanted.map(({ entry }) => entry));
  const messages = summary ? [summary] : [];
  for (const [at, part] of parts.entries()) {
    if (!part) continue;
    const isOld = wanted[at]?.isOld;
    messages.push(isOld ? [reminderOf(part)] : part.messages);
    if (part.refused && !isOld) shortenUnanswered(messages);
  }
  return messages;
}

/** Editing a message does not undo a refund, and a model that did not know of it would ask to refund again. */
function reminderOf({ approved }: TurnPart): PromptMessage {
  const text =
    '[Note from the system: an earlier answer at this point was discarded, but these approved tool calls had ' +
    `already run and were not undone: ${JSON.stringify(approved)}]`;
  return { role: 'user', content: text };
}
