import { randomUUID } from 'node:crypto';
import type { TaskEvent } from '../../protocol/events.js';
import { storedEvent, type StoredEvent } from '../core/event.js';
import type { Execution, ExecutionHost, ExecutionLimits, Outcome, TaskInfo } from '../durable/host.js';
import type { ChildRequest } from '../durable/journal.js';
import { MemoryJournal, type MemoryStore } from './memory-journal.js';
import { MemoryLog, type MemoryCommit } from './memory-log.js';
import { MemorySuspensions } from './memory-suspensions.js';
import { VirtualClock } from './virtual-clock.js';

const LIMITS: ExecutionLimits = {
  maxResultBytes: 16 * 1024 * 1024,
  maxWriteBytes: 256 * 1024,
  maxOperations: 100_000,
  maxEvents: 1_000_000,
};

export type Ending = Exclude<Outcome, { kind: 'parked' | 'stopped' }>;
export type Starter = (host: ExecutionHost) => Execution;

export interface MemoryTaskOptions {
  input?: unknown;
  task?: Partial<TaskInfo>;
  limits?: Partial<ExecutionLimits>;
  host?: Partial<Pick<ExecutionHost, 'blamedForCrash' | 'parkAfterMs' | 'cancelGraceMs' | 'log' | 'aroundAttempt'>>;
  clock?: VirtualClock;
  /** Jumps over waits and retry delays whenever the task parks. Time-outs of inputs are not jumped to. Default: true. */
  skipTime?: boolean;
  /** True loses the claim right after this commit, as a crash would. The next claim follows. */
  crashAfter?(commit: MemoryCommit, index: number): boolean;
  /** How to run the child that `ctx.invoke` asks for. Undefined for an unknown type. */
  child?(taskType: string): Starter | undefined;
}

/** One task from its first claim to its terminal event: what the worker and the orchestrator do, in memory. */
export class MemoryTask implements MemoryStore {
  readonly id: string;
  readonly clock: VirtualClock;
  readonly log: MemoryLog;
  readonly suspensions: MemorySuspensions;
  /** By the id of the operation that invoked them. */
  readonly children = new Map<string, MemoryTask>();
  readonly claims: { startedAt: number; endedAt?: number; outcome?: Outcome }[] = [];
  /** Replace it to deploy other code to later claims. */
  start: Starter;

  readonly #options: MemoryTaskOptions;
  /** When each unfinished wait or retry delay ends. */
  readonly #delays = new Map<string, number>();
  #claim: { journal: MemoryJournal; execution: Execution } | undefined;

  constructor(start: Starter, options: MemoryTaskOptions = {}) {
    this.start = start;
    this.#options = options;
    this.id = options.task?.id ?? randomUUID();
    this.clock = options.clock ?? new VirtualClock();
    this.log = new MemoryLog(() => this.clock.now());
    this.suspensions = new MemorySuspensions(this.log, this.clock);
    this.log.watch((commit) => this.#onCommit(commit));
  }

  /** As a client would see them. */
  get events(): TaskEvent[] {
    return this.log.commits.flatMap(({ at, events }, sequence) =>
      events.map(({ type, payload }, index) => {
        const ids = { taskId: this.id, eventId: `${sequence + 1}-${index}` };
        return { type, ...ids, createdAt: new Date(at).toISOString(), payload: JSON.parse(payload) } as TaskEvent;
      }),
    );
  }

  /** Claims the task again and again until it ends. */
  async run(): Promise<Ending> {
    for (;;) {
      const { outcome, journal } = await this.#claimOnce();
      if (outcome.kind === 'parked') await this.#wakeUp(journal);
      else if (outcome.kind !== 'stopped') return outcome;
    }
  }

  /** Loses the claim, if there is one, as a crash would. */
  crash(): void {
    this.#claim?.journal.cutOff();
    this.#claim?.execution.stop('The claim was lost.');
    this.#claim = undefined;
  }

  signal(name: string, payload?: unknown): void {
    this.log.appendInput({ type: 'signal', id: randomUUID(), name, payload });
  }

  cancel(reason = 'cancelled'): void {
    this.log.appendInput({ type: 'cancel', id: 'cancel', reason });
  }

  startChild({ operationId, taskType, input }: ChildRequest): void {
    if (this.children.has(operationId)) return;
    const ids = { id: `child-${operationId}`, operationId };
    const fail = (name: string, message: string): void =>
      this.log.appendInput({ type: 'failure', ...ids, error: { name, message } });
    const start = this.#options.child?.(taskType);
    if (!start) return fail('Error', `No task of the type "${taskType}" is registered.`);
    const child = new MemoryTask(start, {
      ...this.#options,
      clock: this.clock,
      input: input === undefined ? undefined : JSON.parse(input),
      task: { type: taskType, ownerId: this.#options.task?.ownerId ?? 'local' },
    });
    this.children.set(operationId, child);
    void child.run().then((ending) => {
      if (ending.kind === 'completed') this.log.appendInput({ type: 'result', ...ids, value: ending.resultJson });
      else if (ending.kind === 'failed') this.log.appendInput({ type: 'failure', ...ids, error: ending.error });
      else fail('CancelledError', `The task "${taskType}" was cancelled.`);
    });
  }

  cancelChild(operationId: string): void {
    this.children.get(operationId)?.cancel('parent_cancelled');
  }

  async #claimOnce(): Promise<{ outcome: Outcome; journal: MemoryJournal }> {
    const { task, limits, host, input, skipTime = true } = this.#options;
    const record: MemoryTask['claims'][number] = { startedAt: this.clock.now() };
    if (this.claims.push(record) === 1) this.log.commit([], [storedEvent('TASK_STARTED', {})]);
    const journal = new MemoryJournal(this);
    const claimHost = {
      journal,
      task: { id: this.id, type: 'local', version: '1', ownerId: 'local', metadata: {}, attachments: [], ...task },
      input: structuredClone(input),
      limits: { ...LIMITS, ...limits },
      eventCount: this.log.events.length,
      blamedForCrash: false,
      parkAfterMs: skipTime ? 0 : 1000,
      cancelGraceMs: 10_000,
      clock: this.clock,
      log: () => undefined,
      ...host,
    };
    const execution = this.start(claimHost);
    this.#claim = { journal, execution };
    const settled = await execution.outcome;
    const outcome: Outcome = this.#claim ? settled : { kind: 'stopped' };
    this.#claim = undefined;
    Object.assign(record, { endedAt: this.clock.now(), outcome });
    if (outcome.kind === 'parked' || outcome.kind === 'stopped') {
      journal.release();
    } else {
      this.suspensions.abandon();
      for (const operationId of this.children.keys()) this.cancelChild(operationId);
      journal.release([terminalEvent(outcome)]);
    }
    return { outcome, journal };
  }

  #onCommit(commit: MemoryCommit): void {
    for (const entry of commit.entries) {
      if (entry.kind === 'input' || entry.kind === 'note') continue;
      const delayed = entry.kind === 'retry' || (entry.kind === 'start' && entry.type === 'WAIT');
      if (delayed && entry.dueAt !== undefined) this.#delays.set(entry.id, entry.dueAt);
      else this.#delays.delete(entry.id);
    }
    if (this.#claim && this.#options.crashAfter?.(commit, this.log.commits.length - 1)) this.crash();
  }

  #wakeUp({ parked }: MemoryJournal): Promise<void> {
    if (!parked || this.log.commits.length > parked.commitCount) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        unwatch();
        cancelTimer?.();
        resolve();
      };
      const unwatch = this.log.watch(wake);
      const cancelTimer = parked.wakeAt === undefined ? undefined : this.clock.at(parked.wakeAt, wake);
      if (this.#options.skipTime === false || this.#delays.size === 0) return;
      const delayEnd = [...this.#delays.values()].reduce((a, b) => Math.min(a, b));
      this.clock.skipTo(Math.min(delayEnd, this.clock.nextDueAt ?? delayEnd));
    });
  }
}

function terminalEvent(ending: Ending): StoredEvent {
  switch (ending.kind) {
    case 'completed':
      return { type: 'TASK_COMPLETED', payload: `{"result":${ending.resultJson}}` };
    case 'failed':
      return storedEvent('TASK_FAILED', {
        code: ending.code,
        message: ending.error.message,
        retryable: ending.retryable,
      });
    case 'cancelled':
      return storedEvent('TASK_CANCELLED', { reason: ending.reason ?? 'cancelled' });
  }
}
