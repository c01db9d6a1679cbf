import {
  childRequestId,
  operationKey,
  refOf,
  RefusalError,
  type Checkpoint,
  type Continued,
  type FailureInput,
  type StoredEvent,
  type TaskRecord,
} from '../../libs/core/index.js';
import type { ChildRequest, Journal, JournalEntry, SuspensionRequest } from '../../libs/durable/engine.js';
import {
  appendInput,
  cancelTask,
  newerVersion,
  openSuspension,
  startChildTask,
  taskTypeFor,
  withdrawSuspension,
} from '../../libs/lifecycle/index.js';
import { retryWhileUnavailable, type Store } from '../../libs/store/index.js';
import type { ClaimedLog } from './claimed-log.js';

/** The runtime's journal, on JetStream. */
export class TaskJournal implements Journal {
  /** The claim's span, if it has one. Children hang from it. */
  traceparent: string | undefined;
  private readonly starting = new Map<string, Promise<void>>();
  private markedRunning: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    /** The newest record that this claim has seen. */
    public task: TaskRecord,
    private readonly log: ClaimedLog,
    readonly history: JournalEntry[],
  ) {
    const keep = (entries: JournalEntry[]): unknown => history.push(...entries);
    log.listener = keep;
  }

  follow(listener: (entries: readonly JournalEntry[]) => void): void {
    this.log.listener = listener;
  }

  append(checkpoints: readonly Checkpoint[], events: readonly StoredEvent[], urgency: 'now' | 'soon'): void {
    this.log.append(checkpoints, events, urgency);
  }

  room(): Promise<void> | undefined {
    return this.log.room();
  }

  park(wakeAt: number | undefined): Promise<boolean> {
    return this.log.park(wakeAt, () => this.markRunning());
  }

  /** Parks the task whatever it is doing, to be woken at once. */
  handOver(): Promise<boolean> {
    return this.log.park(Date.now(), () => this.markRunning(), true);
  }

  /** Resolves false if the claim was lost. */
  async continue(continued: Continued): Promise<boolean> {
    const continuation = { ...continued.continuation };
    await this.markRunning();
    await this.whileHeld(async () => void (continuation.version = await newerVersion(this.store, this.task)));
    return this.log.continue({ ...continued, continuation });
  }

  /** A task that ends within a moment never pays for this write. */
  markRunning(): Promise<void> {
    const running = { status: 'RUNNING' as const, startedAt: this.log.state.startedAt };
    return (this.markedRunning ??= this.whileHeld(async () => {
      const task = await this.store.tasks.amend(this.task, ({ status }) =>
        status === 'ACCEPTED' ? running : undefined,
      );
      this.task = task ?? this.task;
    }));
  }

  /** The record, once this claim's own write to it has landed. A write fenced on an older one would spoil a whole batch. */
  async latestTask(): Promise<TaskRecord> {
    await this.markedRunning;
    return this.task;
  }

  idFor(kind: 'question' | 'callback' | 'child' | 'idempotency', operationId: string): string {
    return operationKey(this.task, kind, operationId);
  }

  openSuspension({
    question,
    payloadSchema,
    answeredBy,
    operatorDetail,
    ...request
  }: SuspensionRequest): Promise<void> {
    this.log.state.hasExtras = true;
    const opening = {
      ...request,
      question: question && { event: question, payloadSchema, answeredBy, operatorDetail },
    };
    return this.whileHeld(() => openSuspension(this.store, this.task, opening));
  }

  withdrawSuspension(id: string): Promise<void> {
    return this.whileHeld(() => withdrawSuspension(this.store, this.task, id));
  }

  startChild(request: ChildRequest): Promise<void> {
    const { operationId } = request;
    // Once it has reported, the child may have been removed, and creating it would run it again.
    if (this.log.state.inputIds.has(this.idFor('child', operationId))) return Promise.resolve();
    const started = this.whileHeld(() => this.createChild(request)).finally(() => this.starting.delete(operationId));
    this.starting.set(operationId, started);
    return started;
  }

  async cancelChild(operationId: string): Promise<void> {
    await this.starting.get(operationId);
    await this.whileHeld(async () => {
      const child = await this.store.tasks.get(this.idFor('child', operationId));
      if (child) await cancelTask(this.store, child, 'parent_cancelled');
    });
  }

  private async createChild({ operationId, taskType, input, earlier = [] }: ChildRequest): Promise<void> {
    const { store, task } = this;
    try {
      const request = {
        ownerId: task.ownerId,
        clientRequestId: childRequestId(task, operationId),
        type: await taskTypeFor(store, taskType),
        input: input === undefined ? undefined : JSON.parse(input),
        parent: { ...refOf(task), operationId },
        priority: task.priority,
        traceparent: this.traceparent ?? task.traceparent,
      };
      await startChildTask(store, request, earlier, () => this.log.over);
    } catch (error) {
      if (!(error instanceof RefusalError)) throw error;
      // An earlier claim started it, with an input that this replay did not reproduce.
      if (error.code === 'IDEMPOTENCY_CONFLICT') return;
      const failure: FailureInput = {
        kind: 'input',
        type: 'failure',
        id: this.idFor('child', operationId),
        operationId,
        error: { name: 'Error', message: error.message },
        at: Date.now(),
      };
      await appendInput(store, task, { input: failure });
    }
  }

  private async whileHeld(action: () => Promise<void>): Promise<void> {
    if (this.log.over) return;
    await retryWhileUnavailable(action, () => this.log.over).catch((error: unknown) => this.log.lose(error));
  }
}
