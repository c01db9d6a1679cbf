import { randomUUID } from 'node:crypto';
import { clearInterval, setInterval } from 'node:timers';
import type { StoredError } from '../core/checkpoint.js';
import type { TaskEnding } from '../core/ending.js';
import { historyLine, pascalCase, settlementDetails, type HistoryEvent, type HistoryLine } from './history-event.js';
import { LambdaView } from './lambda-view.js';
import type { MemoryCommit } from './memory-log.js';
import type { ClaimRecord, MemoryTask } from './memory-task.js';
import { OperationRecords } from './operation-record.js';
import type { ExecutionStatus } from './statuses.js';
import { toTestError, type TestResultError } from './test-error.js';

/** The test gets two seconds to act, which is within the usual time limit of a test. */
const STANDSTILL = { ticks: 20, tickMs: 100, nearMs: 30_000 };

/** One pass through the handler. */
export interface Invocation {
  startTimestamp: Date | undefined;
  endTimestamp: Date | undefined;
  requestId: string | undefined;
  error: TestResultError | undefined;
}

export function statusOf(ending: TaskEnding): ExecutionStatus {
  if (ending.kind === 'completed') return 'SUCCEEDED';
  if (ending.kind === 'cancelled') return 'STOPPED';
  return ending.code === 'TASK_TIMEOUT' ? 'TIMED_OUT' : 'FAILED';
}

/** What a test can learn of one run. It exists before the run does, so that a test can name operations in advance. */
export class RunRecord {
  readonly operations = new OperationRecords();
  readonly history: HistoryEvent[] = [];
  readonly invocations: Invocation[] = [];
  task: MemoryTask | undefined;
  ending: TaskEnding | undefined;
  lambda: LambdaView | undefined;
  readonly #waiters = new Set<() => void>();

  begin(task: MemoryTask, inputJson: string): void {
    this.task = task;
    if (task.start.isFromLambda) this.lambda = new LambdaView(task);
    const details = { Input: { Payload: inputJson } };
    this.#record({ EventType: 'ExecutionStarted', Id: task.id, at: task.clock.now(), details });
    task.log.watch((commit) => this.#apply(commit));
  }

  claimEnded({ startedAt, endedAt = startedAt, outcome }: ClaimRecord): void {
    const error = outcome?.kind === 'failed' ? this.shown(outcome.error) : undefined;
    const [start, end, requestId] = [new Date(startedAt), new Date(endedAt), randomUUID()];
    this.invocations.push({ startTimestamp: start, endTimestamp: end, requestId, error: error && toTestError(error) });
    const details = { StartTimestamp: start, EndTimestamp: end, RequestId: requestId };
    const failure = error ? settlementDetails({ error }) : { Error: {} };
    this.#record({ EventType: 'InvocationCompleted', at: endedAt, details: { ...details, ...failure } });
  }

  end(task: MemoryTask, ending: TaskEnding): void {
    this.ending = ending;
    this.#record({
      EventType: `Execution${pascalCase(statusOf(ending))}`,
      Id: task.id,
      at: task.clock.now(),
      details: settlementDetails({
        value: ending.kind === 'completed' && !task.returnedNothing ? ending.resultJson : undefined,
        error: ending.kind === 'failed' ? this.shown(ending.error) : undefined,
      }),
    });
    this.#wakeWaiters();
  }

  /**
   * Resolves true once `condition` holds. Resolves false if the run ends first, or comes to a standstill while
   * `givesUp` holds.
   */
  until(condition: () => boolean, givesUp: () => boolean): Promise<boolean> {
    return new Promise((resolve) => {
      let stillTicks = 0;
      const watch = setInterval(() => {
        if (this.task) watch.ref();
        if (!this.#standsStill() || !givesUp()) stillTicks = 0;
        else if (++stillTicks >= STANDSTILL.ticks) check(true);
      }, STANDSTILL.tickMs).unref();
      const check = (stuck = false): void => {
        stillTicks = 0;
        const holds = condition();
        if (!holds && !this.ending && !stuck) return;
        clearInterval(watch);
        this.#waiters.delete(check);
        resolve(holds);
      };
      this.#waiters.add(check);
      check();
    });
  }

  /** AWS records no stack traces. */
  shown(error: StoredError): StoredError {
    return this.lambda ? { ...error, stack: undefined } : error;
  }

  /** The task, for a call that makes sense only while it runs. */
  running(action: string): MemoryTask {
    if (!this.task) throw new Error(`Cannot ${action} before run() is called.`);
    if (this.ending) throw new Error(`Cannot ${action}: the task has ended as ${statusOf(this.ending)}.`);
    return this.task;
  }

  /** Only the test can make the task go on: it is parked, and none of its timers is near. */
  #standsStill(): boolean {
    const { task } = this;
    return task?.idle === true && (task.clock.nextDueAt ?? Infinity) - task.clock.now() > STANDSTILL.nearMs;
  }

  #apply({ entries }: MemoryCommit): void {
    for (const logged of entries) {
      if (logged.kind === 'input') continue;
      const entry = this.lambda ? this.lambda.show(logged, this.operations.byId(logged.id)) : logged;
      if (!entry) continue;
      const record = this.operations.apply(entry);
      // Lambda's history has no event for a step that has yet to pass its throttle.
      if (record && !(entry.kind === 'start' && entry.attempt === 0)) this.#record(historyLine(entry, record));
    }
    this.#wakeWaiters();
  }

  #wakeWaiters(): void {
    for (const check of this.#waiters) check();
  }

  #record(given: HistoryLine): void {
    const { at, details, ...line } = given;
    const event: HistoryEvent = { ...line, EventId: this.history.length + 1, EventTimestamp: new Date(at) };
    event[`${line.EventType}Details`] = this.lambda?.detailsOf(given) ?? details;
    this.history.push(event);
  }
}
