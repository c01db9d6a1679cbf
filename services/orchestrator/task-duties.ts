import { refOf, timeoutReason, type TaskRecord } from '../../libs/core/index.js';
import {
  cancelTask,
  deleteTask,
  endWithoutWorker,
  finishDeletion,
  followUp,
  nextTurn,
  requeue,
  takeTurn,
  wake,
} from '../../libs/lifecycle/index.js';
import type { Store } from '../../libs/store/index.js';
import type { Admission } from './admission.js';

/** Does whatever a registry record calls for. Each step is idempotent, so a crash or a second copy repeats it harmlessly. */
export class TaskDuties {
  constructor(
    private readonly store: Store,
    private readonly admission: Admission,
    private readonly cancelTimeoutMs: number,
  ) {}

  async reconcile(seen: TaskRecord, now: number): Promise<void> {
    const { store } = this;
    // Acting on an old version would take the task from the one that it has been moved to since.
    const task = seen.moved || seen.deleted ? await store.tasks.find(seen) : seen;
    if (!task) return;
    if (task.deleted) return finishDeletion(store, task);
    if (task.end) {
      await followUp(store, task);
      const next = task.turn && (await nextTurn(store, task));
      if (next?.status === 'ACCEPTED') await this.reconcile(next, now);
      if (task.line) await this.admission.left(task, task.line);
      // Every end passes here, with or without a worker. A stale record that was read again has its own delivery.
      // A retry rewrites the record of a task whose end has been counted.
      if (task.revision === seen.revision && (task.retriedAs ?? task.answersFor) === undefined) {
        store.telemetry.metrics?.count('tasks_ended', { task_type: task.type, outcome: task.status.toLowerCase() });
        store.telemetry.tracing?.life(task, task.end);
      }
      return;
    }
    if (task.cancel) return this.enforceCancel(task, task.cancel.at + this.cancelTimeoutMs, now);
    if (task.moved) await requeue(store, task, (phase) => 'version' in phase && phase.version !== task.version);
    if (task.status === 'ACCEPTED') await this.dispatch(task, now);
    else if (task.timeoutMs !== undefined) await this.enforceTimeout(task, task.timeoutMs, now);
  }

  private async dispatch(task: TaskRecord, now: number): Promise<void> {
    const { store } = this;
    if (task.parent) {
      // A parent's end cancels the children that exist, and its deletion deletes them. This one may have come after.
      const parent = await store.tasks.find(task.parent);
      if (!parent || parent.deleted) return deleteTask(store, task);
      if (parent.end) return void (await cancelTask(store, task, 'parent_ended'));
    }
    if (task.startAt !== undefined && task.startAt > now) return this.lookAgain(task, task.startAt);
    if (task.turn && !(await takeTurn(store, task))) return;
    if (task.line) await this.admission.enter(task, task.line);
    else await store.turns.enqueue(task, 0);
  }

  private async enforceTimeout(task: TaskRecord, timeoutMs: number, now: number): Promise<void> {
    const dueAt = (task.startedAt ?? task.createdAt) + timeoutMs;
    if (dueAt > now) await this.lookAgain(task, dueAt);
    else await cancelTask(this.store, task, timeoutReason(timeoutMs), true);
  }

  /** A worker ends a task that has started, so that its clean-up runs. Nothing waits for a worker that is not there. */
  private async enforceCancel(task: TaskRecord, deadline: number, now: number): Promise<void> {
    const { store } = this;
    const served = Boolean((await store.catalog.view()).version(task.type, task.version)?.workers);
    const isDue = ({ phase }: { phase: string }): boolean =>
      now >= deadline || phase === 'new' || phase === 'ended' || (phase === 'parked' && !served);
    if (isDue(await store.log.phase(task))) {
      const current = await endWithoutWorker(store, task, (state) => isDue(state.phase));
      if (!current || current.end) return;
    }
    await wake(store, task, await store.log.phase(task), 'urgent');
    await this.lookAgain(task, deadline);
  }

  private lookAgain(task: TaskRecord, dueAt: number): Promise<void> {
    return this.store.work.arm({ kind: 'task', task: refOf(task), dueAt });
  }
}
