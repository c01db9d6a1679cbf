import type { TaskEvent } from '../../protocol/events.js';
import type { TaskEnding } from '../core/ending.js';
import { viewOf, type DurableOperation } from './durable-operation.js';
import type { HistoryEvent } from './history-event.js';
import { statusOf, type Invocation, type RunRecord } from './run-record.js';
import type { Unchecked } from './starter.js';
import type { ExecutionStatus, OperationStatus } from './statuses.js';
import { toTestError, type TestResultError } from './test-error.js';

const COLUMNS = {
  parentId: (operation) => operation.getParentId(),
  name: (operation) => operation.getName(),
  type: (operation) => operation.getType(),
  subType: (operation) => operation.getSubType(),
  status: (operation) => operation.getStatus(),
  startTime: (operation) => operation.getStartTimestamp()?.toISOString(),
  endTime: (operation) => operation.getEndTimestamp()?.toISOString(),
  duration(operation) {
    const [start, end] = [operation.getStartTimestamp(), operation.getEndTimestamp()];
    return start && end && `${end.getTime() - start.getTime()}ms`;
  },
} satisfies Record<string, (operation: DurableOperation) => string | undefined>;

type Column = keyof typeof COLUMNS;

/** A run that has ended. */
export class TestResult<Result = Unchecked> {
  readonly #run: RunRecord;
  readonly #ending: TaskEnding;

  constructor(run: RunRecord, ending: TaskEnding) {
    this.#run = run;
    this.#ending = ending;
  }

  getStatus(): ExecutionStatus {
    return statusOf(this.#ending);
  }

  /** Throws the task's error if it did not succeed. */
  getResult(): Result | undefined {
    if (this.#ending.kind === 'completed' && this.#run.task?.returnedNothing) return undefined;
    if (this.#ending.kind === 'completed') return JSON.parse(this.#ending.resultJson) as Result;
    const { errorMessage, stackTrace } = this.getError();
    throw Object.assign(new Error(errorMessage), stackTrace && { stack: stackTrace.join('\n') });
  }

  /** Throws if the task succeeded. */
  getError(): TestResultError {
    const ending = this.#ending;
    if (ending.kind === 'completed') throw new Error('The task succeeded, so it has no error.');
    if (ending.kind === 'failed') return toTestError(this.#run.shown(ending.error));
    return toTestError({ name: 'TaskCancelledError', message: `The task was cancelled: ${ending.reason}` });
  }

  /** At every depth, in the order in which they started. */
  getOperations(filter?: { status: OperationStatus }): DurableOperation[] {
    const records = this.#run.operations.all.filter(({ status }) => !filter || status === filter.status);
    return records.map((record) => viewOf(this.#run, record));
  }

  getInvocations(): Invocation[] {
    return this.#run.invocations;
  }

  getHistoryEvents(): HistoryEvent[] {
    return this.#run.history;
  }

  /** What a client that followed the task received. */
  getEvents(): TaskEvent[] {
    return this.#run.task?.events ?? [];
  }

  /** The text that steps wrote, or only that under one name, without what failed attempts withdrew. */
  getOutputText(name?: string): string {
    return outputText(this.getEvents(), name);
  }

  /** Prints the operations as a table. Set a column to false to leave it out. */
  print(columns: Partial<Record<Column, boolean>> = {}): void {
    const shown = (Object.keys(COLUMNS) as Column[]).filter((column) => columns[column] !== false);
    const rows = this.getOperations().map((operation) =>
      Object.fromEntries(shown.map((column) => [column, COLUMNS[column](operation) ?? '-'])),
    );
    if (rows.length === 0) console.log('No operations found.');
    else console.table(rows);
  }
}

export function outputText(events: readonly TaskEvent[], name?: string): string {
  let writes: { outputId: string; text: string }[] = [];
  for (const { type, payload } of events) {
    if (type === 'TASK_OUTPUT_RESET') writes = writes.filter((write) => write.outputId !== payload.outputId);
    if (type === 'TASK_OUTPUT' && 'text' in payload && (name ?? payload.name) === payload.name) writes.push(payload);
  }
  return writes.map((write) => write.text).join('');
}
