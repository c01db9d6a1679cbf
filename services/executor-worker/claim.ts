import {
  keepGeneration,
  mayClaim,
  replayedEntries,
  storedEvent,
  type ClaimMark,
  type Draft,
  type Entry,
  type Phase,
  type TaskState,
  type WorkItem,
} from '../../libs/core/index.js';
import { followPark, recordEnd, requeue, takeUpVersion } from '../../libs/lifecycle/index.js';
import { LogWriter, retryWhileUnavailable, type Delivery, type Store } from '../../libs/store/index.js';
import { ClaimedLog } from './claimed-log.js';
import { SUSPECT_CRASHES, type Suspects } from './suspects.js';
import { TaskJournal } from './task-journal.js';

const STARTED = [storedEvent('TASK_STARTED', {})];
const MAX_FAULTS_BEFORE_CLAIM = 8;

export interface Claimant {
  store: Store;
  workerId: string;
  version: string;
  /** The worker has stopped trying. */
  closed(): boolean;
  admitSuspect(crashes: number): ReturnType<Suspects['admit']>;
}

export interface Claim {
  log: ClaimedLog;
  journal: TaskJournal;
  blamedForCrash: boolean;
}

/** `spent`: the item can never claim, and all that its last holder owed is done. `later`: deliver it again. */
export async function claimTask(
  claimant: Claimant,
  item: WorkItem,
  delivery: Pick<Delivery, 'sequence' | 'count'>,
): Promise<Claim | 'spent' | 'later'> {
  const { store, version } = claimant;
  const history: Entry[] = [];
  let faults = 0;
  let claimed = false;
  const giveUp = (): boolean => claimant.closed() || (!claimed && ++faults > MAX_FAULTS_BEFORE_CLAIM);
  const writer = new LogWriter(store.log, item.task, giveUp);
  const keep = (entries: Entry[]): void => keepGeneration(history, entries);
  writer.listener = keep;

  // A task's first item expects an empty log, and reads nothing unless the fence says otherwise.
  if (item.after !== 0 || delivery.count > 1) {
    const phase = await store.log.phase(item.task);
    if (phase.sequence < item.after) {
      // The park is missing: the log was purged, or a leader that has just been deposed answered.
      const task = await store.tasks.find(item.task);
      return task && !task.end ? 'later' : 'spent';
    }
    if (!mayClaim(phase, item, delivery.sequence)) return finishFor(store, item, phase);
    // Its segment may be gone too, so that no write would ever be answered.
    if (phase.phase === 'new' && !(await store.tasks.find(item.task))) return 'spent';
    await writer.catchUp();
  }

  let mark: ClaimMark = {
    phase: 'claimed',
    claim: writer.id,
    item: delivery.sequence,
    version,
    worker: claimant.workerId,
  };
  let blamedForCrash = false;
  const decide = ({ phase, crashes, startedAt }: TaskState): Draft | undefined => {
    if (!mayClaim(phase, item, delivery.sequence)) return undefined;
    if (phase.phase === 'claimed' && crashes + 1 >= SUSPECT_CRASHES) {
      const admitted = claimant.admitSuspect(crashes + 1);
      if (!admitted) return undefined;
      mark = { ...mark, solo: admitted === 'alone' || undefined };
      blamedForCrash = phase.solo === true;
    }
    return { mark, events: startedAt === undefined ? STARTED : undefined };
  };
  if (!(await writer.write(decide))) {
    if (writer.gone) return 'spent';
    const { phase } = writer.state;
    return mayClaim(phase, item, delivery.sequence) ? 'later' : finishFor(store, item, phase);
  }
  claimed = true;

  // Read after the claim, because a claim also succeeds on the empty log that a purge leaves.
  const { continuation } = writer.state;
  const found = await retryWhileUnavailable(() => store.tasks.find(item.task), giveUp);
  const task =
    found && continuation
      ? await retryWhileUnavailable(() => takeUpVersion(store, found, continuation), giveUp)
      : found;
  if (!task || task.end) {
    if ((task?.end?.sequence ?? 0) < writer.state.phase.sequence) await store.log.purge(item.task);
    return 'spent';
  }
  if (task.deleted) return 'spent';
  if (task.version !== version) {
    await requeue(store, task, (phase) => phase.phase === 'claimed' && phase.item === delivery.sequence);
    return 'spent';
  }
  const { retryOf } = task;
  const kept = retryOf && !continuation ? await store.blobs.unpack(task.life, retryOf.checkpoints) : undefined;
  const log = new ClaimedLog(writer, mark);
  const journal = new TaskJournal(store, task, log, replayedEntries(writer.state, history, kept, retryOf));
  return { log, journal, blamedForCrash };
}

/** Redoes what follows a park or an end, in case the worker that wrote it died before its acknowledgement. */
async function finishFor(store: Store, { task }: WorkItem, phase: Phase): Promise<'spent'> {
  const record = phase.phase === 'ended' || phase.phase === 'parked' ? await store.tasks.find(task) : undefined;
  if (!record || record.end) return 'spent';
  if (phase.phase === 'parked') await followPark(store, record, phase);
  else await recordEnd(store, record, await store.log.state(task));
  return 'spent';
}
