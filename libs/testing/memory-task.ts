import { randomUUID } from 'node:crypto';
import type { EventPayload, TaskEvent } from '../../protocol/events.js';
import { cancelled, childReport, endingDraft, finalEnding, timeoutReason, type TaskEnding } from '../core/ending.js';
import { storedEvent, wirePayload } from '../core/event.js';
import { continuationDraft, delayAfter } from '../core/long-tasks/generation.js';
import type { TaskInfo } from '../durable/api/durable-context.js';
import type { AgentHost, RelayedMessage } from '../durable/api/agent-support.js';
import type { Execution, ExecutionHost, ExecutionLimits, Outcome } from '../durable/replay/host.js';
import type { ChildRequest } from '../durable/replay/journal.js';
import { MemoryJournal, type MemoryStore } from './memory-journal.js';
import { MemoryLog, type MemoryCommit } from './memory-log.js';
import { MemorySuspensions } from './memory-suspensions.js';
import { MemoryThrottles } from './memory-throttles.js';
import { RunningAttempts } from './running-attempts.js';
import type { Starter } from './starter.js';
import { TimeSkipper } from './time-skipper.js';
import { VirtualClock } from './virtual-clock.js';

const LIMITS: ExecutionLimits = {
  maxResultBytes: 16 * 1024 * 1024,
  maxWriteBytes: 256 * 1024,
  maxOperations: 100_000,
  maxEvents: 1_000_000,
};

export interface ClaimRecord {
  startedAt: number;
  endedAt?: number;
  outcome?: Outcome;
}

export interface MemoryTaskOptions {
  input?: unknown;
  task?: Partial<TaskInfo>;
  limits?: Partial<ExecutionLimits>;
  host?: Partial<
    Pick<ExecutionHost, 'blamedForCrash' | 'parkAfterMs' | 'cancelGraceMs' | 'log' | 'clientErrors' | 'aroundAttempt'>
  >;
  clock?: VirtualClock;
  /** Jumps over waits and retry delays whenever the task parks. Time-outs of inputs are not jumped to. Default: true. */
  skipTime?: boolean;
  /** True loses the claim right after this commit, as a crash would. The next claim follows. */
  crashAfter?(commit: MemoryCommit, index: number): boolean;
  /** Loses the claim after every commit of checkpoints that leaves no attempt running. */
  replayAfterEveryCheckpoint?: boolean;
  commitDelayMs?: number;
  onClaimEnd?(claim: ClaimRecord): void;
  /** Called when this task or a child pauses because its code no longer matches its checkpoints. */
  onMismatch?(message: string): void;
  agent?: Partial<AgentHost>;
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
  readonly claims: ClaimRecord[] = [];
  /** Replace it to deploy other code to later claims. */
  start: Starter;
  /** A handler made by `withDurableExecution` returned `undefined`, which the log holds as `null`. */
  returnedNothing = false;

  readonly #options: MemoryTaskOptions;
  readonly #parent: MemoryTask | undefined;
  readonly #skipper: TimeSkipper | undefined;
  readonly #throttles: MemoryThrottles;
  #claim: { journal: MemoryJournal; execution: Execution; attempts: RunningAttempts } | undefined;
  #wake: (() => void) | undefined;
  #abandoned = false;
  readonly #warned: Set<string>;

  constructor(start: Starter, options: MemoryTaskOptions = {}, parent?: MemoryTask) {
    this.start = start;
    this.#options = options;
    this.#parent = parent;
    this.#warned = parent ? parent.#warned : new Set();
    this.id = options.task?.id ?? randomUUID();
    this.clock = options.clock ?? new VirtualClock();
    if (options.skipTime !== false) this.#skipper = parent ? parent.#skipper : new TimeSkipper(this.clock);
    this.#throttles = parent ? parent.#throttles : new MemoryThrottles(this.clock, this.#skipper);
    this.log = new MemoryLog(() => this.clock.now());
    this.suspensions = new MemorySuspensions(this.log, this.clock);
    this.log.watch((commit) => this.#onCommit(commit));
  }

  /** As a client would see them. */
  get events(): TaskEvent[] {
    return this.log.commits.flatMap(({ at, events }, sequence) =>
      events.map((event, index) => {
        const [type, payload] = [event.type, wirePayload(event)];
        const ids = { taskId: this.id, eventId: `${sequence + 1}-${index}` };
        return { type, ...ids, createdAt: new Date(at).toISOString(), payload: JSON.parse(payload) } as TaskEvent;
      }),
    );
  }

  /** Parked, as is every child that has not ended. */
  get idle(): boolean {
    const ended = this.log.state.phase.phase === 'ended';
    return (ended || this.#wake !== undefined) && [...this.children.values()].every((child) => child.idle);
  }

  /** Claims the task again and again until it ends. */
  async run(): Promise<TaskEnding> {
    this.#skipper?.working(this.id);
    const { timeoutMs } = this.start.definition ?? {};
    const cancelTimeout =
      timeoutMs === undefined
        ? undefined
        : this.clock.at(this.clock.now() + timeoutMs, () => this.cancel(timeoutReason(timeoutMs), true));
    try {
      while (!this.#abandoned) {
        const { outcome, journal } = await this.#claimOnce();
        if (outcome.kind === 'parked') await this.#wakeUp(journal.parked);
        else if (outcome.kind === 'continued') await this.#rest(delayAfter(outcome));
        else if (outcome.kind !== 'stopped') return outcome;
      }
      return { kind: 'cancelled', reason: 'abandoned' };
    } finally {
      cancelTimeout?.();
      this.suspensions.abandon();
      this.#throttles.forget(this.log);
      this.#skipper?.ended(this.id);
    }
  }

  /** Ends `run` at once, here and in every child, with no clean-up and no timer left behind. */
  abandon(): void {
    this.#abandoned = true;
    this.crash();
    this.#wake?.();
    for (const child of this.children.values()) child.abandon();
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

  cancel(reason = 'cancelled_by_user', timedOut?: boolean): void {
    this.log.appendInput({ type: 'cancel', id: 'cancel', reason, timedOut });
  }

  startChild({ operationId, taskType, input }: ChildRequest): void {
    if (this.children.has(operationId)) return;
    const start = this.#options.child?.(taskType);
    if (!start) {
      const error = { name: 'Error', message: `No task of the type "${taskType}" is registered with the test runner.` };
      return this.log.appendInput({ type: 'failure', id: `child-${operationId}`, operationId, error });
    }
    const child = new MemoryTask(
      start,
      {
        ...this.#options,
        clock: this.clock,
        onClaimEnd: undefined,
        agent: { span: this.#options.agent?.span },
        input: input === undefined ? undefined : JSON.parse(input),
        task: { type: taskType, ownerId: this.#options.task?.ownerId ?? 'local' },
      },
      this,
    );
    this.children.set(operationId, child);
    void child.run().then(() => {
      const report = childReport(child.id, operationId, child.log.state);
      if (report) this.log.appendInput(report);
    });
  }

  cancelChild(operationId: string): void {
    this.children.get(operationId)?.cancel('parent_cancelled');
  }

  async #claimOnce(): Promise<{ outcome: Outcome; journal: MemoryJournal }> {
    const { task, limits, host, input, skipTime = true } = this.#options;
    const record: ClaimRecord = { startedAt: this.clock.now() };
    if (this.claims.push(record) === 1) this.log.commit([], [storedEvent('TASK_STARTED', {})]);
    const { type = 'local', version = '1' } = this.start.definition ?? {};
    const journal = new MemoryJournal(this, this.#options.commitDelayMs);
    const claimHost: ExecutionHost = {
      journal,
      throttles: this.#throttles.hostFor(this.log),
      task: { id: this.id, type, version, ownerId: 'local', metadata: {}, attachments: [], ...task },
      input: structuredClone(input),
      limits: { ...LIMITS, ...limits },
      eventCount: this.log.state.eventCount,
      blamedForCrash: false,
      parkAfterMs: skipTime ? 0 : 1000,
      cancelGraceMs: 10_000,
      clock: this.clock,
      agent: () => ({
        earlierTurns: async () => [],
        send: async (message) => this.#relay(message),
        ...this.#options.agent,
      }),
      log: () => undefined,
      warned: this.#warned,
      checksResults: true,
      ...host,
    };
    const execution = this.start(claimHost, (result) => (this.returnedNothing = result === undefined));
    this.#claim = { journal, execution, attempts: new RunningAttempts() };
    const settled = await execution.outcome;
    let outcome: Outcome = this.#claim ? settled : { kind: 'stopped' };
    this.#claim = undefined;
    const { cancel } = this.log.state;
    if (outcome.kind === 'continued' && cancel) outcome = cancelled(cancel);
    if (outcome.kind === 'parked' || outcome.kind === 'stopped') {
      journal.release();
    } else if (outcome.kind === 'continued') {
      journal.continue(continuationDraft(outcome, version, this.clock.now()));
    } else {
      outcome = finalEnding(this.log.state, outcome);
      journal.release(endingDraft(this.log.state, outcome, this.clock.now()));
      for (const child of this.children.values()) child.cancel('parent_ended');
    }
    Object.assign(record, { endedAt: this.clock.now(), outcome });
    this.#options.onClaimEnd?.(record);
    return { outcome, journal };
  }

  #relay({ to, channel: name, id, payload }: RelayedMessage): void {
    const other = to === undefined ? this.#parent : [...this.children.values()].find((child) => child.id === to);
    other?.log.appendInput({ type: 'signal', relayed: true, id, name, payload });
  }

  #onCommit(commit: MemoryCommit): void {
    this.#skipper?.observe(this.id, commit.entries);
    for (const { type, payload } of commit.events) {
      if (type !== 'TASK_SUSPENDED') continue;
      const { reasonCode, suspendId } = JSON.parse(payload) as EventPayload<typeof type>;
      const detail = this.suspensions.request(suspendId)?.operatorDetail;
      if (reasonCode === 'code_mismatch' && detail) this.#options.onMismatch?.(String(detail.message));
    }
    if (!this.#claim) return;
    const { crashAfter, replayAfterEveryCheckpoint } = this.#options;
    const replay = replayAfterEveryCheckpoint && this.#claim.attempts.isBetweenAttempts(commit.entries);
    if (crashAfter?.(commit, this.log.commits.length - 1) || replay) this.crash();
  }

  /** Between two generations. */
  async #rest(delayMs: number): Promise<void> {
    if (delayMs === 0) return;
    const [id, wakeAt] = [`rest of ${this.id}`, this.clock.now() + delayMs];
    this.#skipper?.delay(id, wakeAt);
    await this.#wakeUp({ wakeAt, commitCount: this.log.commits.length });
    this.#skipper?.delay(id, undefined);
  }

  #wakeUp(parked: MemoryJournal['parked']): Promise<void> {
    if (!parked || this.#abandoned || this.log.commits.length > parked.commitCount) return Promise.resolve();
    return new Promise((resolve) => {
      this.#wake = () => {
        this.#wake = undefined;
        unwatch();
        cancelTimer?.();
        this.#skipper?.working(this.id);
        resolve();
      };
      const unwatch = this.log.watch(this.#wake);
      const cancelTimer = parked.wakeAt === undefined ? undefined : this.clock.at(parked.wakeAt, this.#wake);
      this.#skipper?.parked(this.id);
    });
  }
}
