import { decodeRecord, type TaskRecord, type TaskRef } from '../../libs/core/index.js';
import type { RetentionSettings } from '../../libs/process/index.js';
import { fewAtOnce, type ConversationId, type Place, type Store, type Stored } from '../../libs/store/index.js';
import {
  expireConversation,
  expireIfDue,
  finishDeletion,
  pin,
  pruneHistory,
  pruneIndex,
  pruneReceipt,
  pruneSearchNode,
  pruneSuspension,
  purgeTask,
  recordEnd,
  restoreIfLate,
  settleIndex,
  standingLine,
} from '../../libs/lifecycle/index.js';
import type { Count } from './counts.js';
import { AT_ONCE, SETTLE_MS, type Sweep } from './sweep.js';

export type SweepSettings = Pick<
  RetentionSettings,
  'taskRetentionMs' | 'conversationRetentionMs' | 'orphanRetentionMs'
>;

export const TASK_SWEEP = 'tasks';

/** The first removes finished tasks. The others catch what a crash or a late writer left with no task to name it. */
export function sweepsOf(store: Store, settings: SweepSettings, count: Count): Sweep[] {
  const { taskRetentionMs: ageMs } = settings;
  const settledMs = Math.max(ageMs, SETTLE_MS);
  const { names, receipts, suspensions } = store;

  const leftovers = (name: string, place: Place, age: number, filter?: string): Sweep => ({
    ...{ name, place, filter, ageMs: age },
    async visit({ data, sequence }) {
      const entry = decodeRecord<{ task: TaskRef; early?: boolean }>(data.toString());
      const task = await store.tasks.find(entry.task);
      if (task && !task.end) return;
      await store.broker.remove(place.name, sequence);
      if (!task && entry.early) await restoreIfLate(store, entry.task);
      count('leftoversRemoved');
    },
  });

  async function visitReceipt(message: Stored): Promise<void> {
    const receipt = receipts.decode(message);
    const task = await store.tasks.find(receipt.task);
    if (task && !task.end) {
      if (await pruneReceipt(store, task, receipt)) count('receiptsRemoved');
      return;
    }
    if (!task && receipt.handOff && 'blob' in receipt.handOff.decision) await store.blobs.purge(receipt.task.life);
    await receipts.remove(receipt);
    count('receiptsRemoved');
  }

  async function visitSuspension(message: Stored): Promise<void> {
    const suspension = suspensions.decode(message);
    const task = await store.tasks.find(suspension.task);
    if (!task) {
      await suspensions.remove(suspension);
      count('suspensionsRemoved');
    } else if (!task.end && (await pruneSuspension(store, task, suspension))) {
      count('suspensionsRemoved');
    } else if (!task.end && (await expireIfDue(store, suspension, Date.now())).status !== suspension.status) {
      count('suspensionsExpired');
    }
  }

  /** An ended action goes with its parts. Parts that no action names are from a gateway that died. */
  async function visitBulkAction(message: Stored): Promise<void> {
    const { bulk } = store;
    const seen = bulk.records.decode(message);
    const current = await bulk.get(seen.id);
    if (current?.life !== seen.life) return bulk.records.remove(seen);
    if (current.revision !== seen.revision || current.endedAt === undefined) return;
    await bulk.purgeParts(current);
    await bulk.records.remove(current);
  }

  async function visitBlobTag(message: Stored): Promise<void> {
    const tag = await store.blobs.newestTag(message);
    if (!tag) return;
    // Each blob brings a tag, and a task that continues may never end. The newest does the work of all.
    if (tag.sequence !== message.sequence) return store.broker.remove(names.blobs.name, message.sequence);
    const task = tag.id === undefined ? undefined : await store.tasks.find({ id: tag.id, life: tag.life });
    if (!task) {
      await store.blobs.purge(tag.life);
      return count('orphanBlobsRemoved');
    }
    // A writer that lost its fence leaves a blob that nothing names, and a plain task's removal looks for none.
    // A new tag brings it here again.
    const mayStayPlain = task.end ? task.end.plain : !(await store.log.state(task)).hasExtras;
    if (mayStayPlain) await store.blobs.tag(task);
  }

  return [
    taskSweep(store, ageMs, count),
    { name: 'receipts', place: names.receipts, ageMs, visit: visitReceipt },
    { name: 'suspensions', place: names.suspensions, ageMs, visit: visitSuspension },
    {
      name: 'blobs',
      place: names.blobs,
      filter: store.blobs.tags,
      ageMs: settings.orphanRetentionMs,
      visit: visitBlobTag,
    },
    {
      name: 'index',
      place: names.index,
      // An entry comes before its record, by as long as a gateway may stall.
      ageMs: Math.max(settledMs, settings.orphanRetentionMs),
      beforePage: (last) => settleIndex(store, last),
      visit: (batch) => pruneIndex(store, batch),
    },
    {
      name: 'search',
      place: names.search,
      ageMs: Math.max(settledMs, settings.orphanRetentionMs),
      visit: (node) => pruneSearchNode(store, node),
    },
    { name: 'bulk', place: names.bulk, ageMs: Math.max(settledMs, settings.orphanRetentionMs), visit: visitBulkAction },
    {
      name: 'conversations',
      place: names.conversations,
      ageMs: settings.conversationRetentionMs,
      async visit(message) {
        if (await expireConversation(store, store.conversations.records.decode(message))) count('conversationsRemoved');
      },
    },
    {
      name: 'conversation-lines',
      place: names.conversationLines,
      ageMs: Math.max(2 * SETTLE_MS, settings.orphanRetentionMs),
      // Reading a line clears out the entries of creations that were cut off.
      async visit({ data }) {
        await standingLine(store, store.conversations.of(decodeRecord<ConversationId>(data.toString())));
      },
    },
    {
      name: 'history',
      place: names.history,
      ageMs: Math.max(SETTLE_MS, settings.orphanRetentionMs),
      async visit(message) {
        if (await pruneHistory(store, message)) count('leftoversRemoved');
      },
    },
    leftovers('lines', names.lines, SETTLE_MS),
    leftovers('held', names.held, settledMs),
    leftovers('work', names.work, settledMs, store.work.items),
  ];
}

function taskSweep(store: Store, ageMs: number, count: Count): Sweep {
  const purged = new Map<string, TaskRecord>();

  async function checkUnfinished(task: TaskRecord): Promise<void> {
    const { phase } = await store.log.phase(task);
    if (phase === 'new') await pin(store, task);
    if (phase !== 'ended') return;
    await recordEnd(store, task, await store.log.state(task));
    count('recordsRepaired');
  }

  return {
    name: TASK_SWEEP,
    place: store.names.registry,
    ageMs,
    async visit(message) {
      const task = store.tasks.decode(message);
      if (task.deleted) return finishDeletion(store, task);
      if (!task.end) return checkUnfinished(task);
      await purgeTask(store, task);
      purged.set(task.life, task);
    },
    async afterPage() {
      const tasks = [...purged.values()];
      const lives = new Set(purged.keys());
      purged.clear();
      const batches = [...new Set(tasks.flatMap((task) => task.indexSequences))];
      await fewAtOnce(batches, AT_ONCE, async (sequence) => pruneIndex(store, await store.index.at(sequence), lives));
      await store.search.remove(tasks);
      await fewAtOnce(tasks, AT_ONCE, (task) => store.tasks.remove(task).then(() => count('tasksRemoved')));
    },
  };
}
