import type { Suspension, TaskRecord } from '../../../libs/core/index.js';
import { Bucket, Work, type Alarm } from '../../../libs/store/index.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import type { Scene } from '../scene.js';
import { replace } from '../virtual-globals.js';
import { alterCommits } from './log.js';

/** Covers a lease, the replacement of a process, the simulation's slow timers and the wait for a worker's slot. */
const MOST_LATE_MS = 30_000;

const { write } = Bucket.prototype;
const { arm } = Work.prototype;

/** Something that should take `ms` from `since`, by the true clock, has just happened. */
export function checkTime({ world, storm }: Scene, what: string, since: number, ms: number): void {
  const tookMs = world.now - since;
  // One clock sets the time and another finds that it has come.
  const skewMs = 2 * storm.mostSkewMs;
  const early = tookMs < ms - skewMs;
  const late = world.now > Math.max(since, storm.overAt) + ms + skewMs + MOST_LATE_MS;
  world.check(!early, 'nothing is early', () => `${what} after ${tookMs} ms of ${ms}`);
  world.check(!late, 'nothing is late', () => `${what} after ${tookMs} ms of ${ms}`);
}

/** For sabotages: changes each record before it is written to the bucket with this name. */
export function alterRecords<Value>(bucket: string, change: (value: Value) => Value): () => void {
  return replace(Bucket.prototype, {
    write(this: Bucket<{ revision: number }>, key: string, value: Value & object, expected?: number, ttlMs?: number) {
      return write.call(this, key, this.place.name.endsWith(bucket) ? change(value)! : value, expected, ttlMs);
    },
  });
}

/** The times that the log shows. Handlers check their own waits, questions and callbacks. */
export const times: Scenario = {
  outcomes: ['task timed out', 'delayed task started', 'step retried after its delay'],
  join(scene) {
    const { world, storm, parts } = scene;
    const startedAt = new Map<Life, number>();
    // From the definition, since the record could be what is wrong.
    const timeoutOf = ({ record }: Life) =>
      parts.flatMap(({ tasks = [] }) => tasks).find(({ type }) => type === record.type)?.timeoutMs;
    const timedOut = ({ entries }: Life) =>
      entries.some((it) => it.kind === 'input' && it.type === 'cancel' && it.timedOut);
    function checkDue(what: string, outcome: string, dueAt: number): void {
      world.check(
        world.now >= dueAt - storm.mostSkewMs,
        'nothing is early',
        () => `${what} ${dueAt - world.now} ms early`,
      );
      world.count(outcome);
    }
    return {
      onClaim(life, { at }) {
        if (startedAt.has(life)) return;
        startedAt.set(life, at);
        const { startAt } = life.record;
        if (startAt !== undefined) checkDue(`${life.name} started`, 'delayed task started', startAt);
      },
      onEntry(life, entry) {
        if (entry.kind === 'input' && entry.type === 'cancel' && entry.timedOut) {
          checkTime(scene, `${life.name} timed out`, startedAt.get(life) ?? world.now, timeoutOf(life) ?? Infinity);
        }
        const before = entry.kind === 'start' && life.entries.findLast((it) => it !== entry && it.id === entry.id);
        if (!before || before.kind !== 'retry' || before.dueAt === before.at) return;
        checkDue(`${life.name} retried ${entry.id}`, 'step retried after its delay', before.dueAt);
      },
      onEnd(life, { payload }) {
        if (payload.code === 'TASK_TIMEOUT') world.count('task timed out');
      },
      explains: (life, { payload }) => payload.code === 'TASK_TIMEOUT' && timedOut(life),
    };
  },
  sabotages: {
    'tasks-time-out-at-once': {
      breaks: 'nothing is early',
      plant: () => alterRecords<TaskRecord>('registry', (task) => ({ ...task, timeoutMs: task.timeoutMs && 1 })),
    },
    'questions-expire-at-once': {
      breaks: 'nothing is early',
      plant: () => alterRecords<Suspension>('suspensions', (it) => ({ ...it, expiresAt: it.expiresAt && 1 })),
    },
    'callbacks-expire-at-once': {
      breaks: 'nothing is early',
      plant: () =>
        alterRecords<Suspension>('suspensions', (it) => ({
          ...it,
          heartbeat: it.heartbeat && { ...it.heartbeat, timeoutMs: 1 },
        })),
    },
    'waits-end-at-once': {
      breaks: 'nothing is early',
      plant: () =>
        alterCommits(({ mark, entries, events }) => ({
          mark: mark?.phase === 'parked' && mark.wakeAt ? { ...mark, wakeAt: 1 } : mark,
          entries: entries?.map((it) => (it.kind === 'start' && it.type === 'WAIT' ? { ...it, dueAt: 1 } : it)),
          events,
        })),
    },
    'timers-ring-late': {
      breaks: 'nothing is late',
      plant: () =>
        replace(Work.prototype, {
          arm(this: Work, alarm: Alarm) {
            return arm.call(this, { ...alarm, dueAt: alarm.dueAt + 90_000 });
          },
        }),
    },
  },
};
