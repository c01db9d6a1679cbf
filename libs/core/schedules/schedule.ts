import { hashOf, randomId, taskIdFor } from '../ids.js';
import { latestTick, ticksAfter, type Timing } from './cron.js';

export const KEPT_RUNS = 10;

export interface ScheduleName {
  ownerId: string;
  id: string;
}

/** What each of a schedule's tasks is made from. */
export interface ScheduledTask {
  type: string;
  input: unknown;
  metadata?: Record<string, unknown>;
  conversationId?: string;
  tags?: string[];
  priority?: number;
}

export interface Run {
  /** The idempotency key of its task. */
  requestId: string;
  scheduledAt: number;
  manual?: boolean;
  /** Why it has no task. */
  skipped?: string;
}

/**
 * A run takes three writes: it is claimed here as `starting`, its task is created, and it moves to `runs`. The claim
 * is a compare-and-set, so one copy decides on each tick, and whoever finds a claim can finish it.
 */
export interface ScheduleRecord extends ScheduleName {
  revision: number;
  /** Random for each creation, so a schedule that takes a deleted one's id shares no idempotency key with it. */
  life: string;
  timing: Required<Timing>;
  task: ScheduledTask;
  overlap: 'skip' | 'allow';
  paused: boolean;
  /** An operator put it, so it may start a type that is for operators. */
  byOperator?: boolean;
  createdAt: number;
  updatedAt: number;
  /** Names its timers. It changes with the timing, so that removing the old timers can never hit a new one. */
  timerId: string;
  /** Absent while it is paused, and after its last tick. */
  nextAt?: number;
  lastTickAt?: number;
  starting?: Run;
  lastTaskId?: string;
  /** Newest first. */
  runs: Run[];
}

export function scheduleKey({ ownerId, id }: ScheduleName): string {
  return `${hashOf(ownerId)}.${hashOf(id)}`;
}

export function taskIdOfRun({ ownerId }: ScheduleName, { requestId }: Pick<Run, 'requestId'>): string {
  return taskIdFor(ownerId, requestId);
}

export function manualRun({ life }: ScheduleRecord, clientRequestId: string, now: number): Run {
  return { requestId: `schedule_${life}_${hashOf(clientRequestId)}`, scheduledAt: now, manual: true };
}

/** When a schedule is due after a change. A tick from before a new timing, or from a pause, never runs. */
export function timersFor(
  old: ScheduleRecord | undefined,
  { timing, paused }: Pick<ScheduleRecord, 'timing' | 'paused'>,
  now: number,
): Pick<ScheduleRecord, 'timerId' | 'nextAt'> {
  const { expression, timeZone } = timing;
  if (old?.paused === paused && old.timing.expression === expression && old.timing.timeZone === timeZone) {
    return { timerId: old.timerId, nextAt: old.nextAt };
  }
  // This clock may be behind the one that fired the last tick.
  const after = Math.max(now, old?.lastTickAt ?? 0);
  return { timerId: randomId(), nextAt: paused ? undefined : ticksAfter(timing, after, 1)[0] };
}

/** The schedule once a tick is claimed, or passed over if `skipped` says why. Of several that are due, it is the latest. */
export function withTick(schedule: ScheduleRecord, dueAt: number, now: number, skipped?: string): ScheduleRecord {
  const scheduledAt = latestTick(schedule.timing, dueAt, now) ?? dueAt;
  const run = { requestId: `schedule_${schedule.life}_${new Date(scheduledAt).toISOString()}`, scheduledAt, skipped };
  const advanced = { ...schedule, lastTickAt: scheduledAt, nextAt: ticksAfter(schedule.timing, now, 1)[0] };
  return skipped ? { ...advanced, runs: [run, ...schedule.runs].slice(0, KEPT_RUNS) } : { ...advanced, starting: run };
}

/** The schedule once a claimed run has its outcome. Undefined if that is known already. */
export function withOutcome(schedule: ScheduleRecord, run: Run): ScheduleRecord | undefined {
  const same = (other: Run | undefined): boolean => other?.requestId === run.requestId;
  if (same(schedule.starting)) {
    const settled = { ...schedule, starting: undefined };
    // Whoever asked for the run is told why it was refused.
    if (run.manual && run.skipped) return settled;
    const lastTaskId = run.skipped ? schedule.lastTaskId : taskIdOfRun(schedule, run);
    return { ...settled, lastTaskId, runs: [run, ...schedule.runs].slice(0, KEPT_RUNS) };
  }
  // Of two copies that start one run, the first may be refused and the second let in.
  if (run.skipped || !schedule.runs.some((other) => same(other) && other.skipped)) return undefined;
  const runs = schedule.runs.map((other) => (same(other) ? run : other));
  return { ...schedule, runs, lastTaskId: taskIdOfRun(schedule, runs.find(({ skipped }) => !skipped) ?? run) };
}
