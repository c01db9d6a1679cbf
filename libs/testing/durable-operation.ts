import type { ErrorObject } from '../durable/api/errors.js';
import { secondsUntilDue, type HistoryEvent } from './history-event.js';
import type { Action, MemorySuspensions } from './memory-suspensions.js';
import {
  settlementOf,
  type CallbackDetails,
  type ChainedInvokeDetails,
  type ContextDetails,
  type StepDetails,
  type SuspensionDetails,
  type WaitResultDetails,
} from './operation-details.js';
import { toDate, toOperation, type Operation, type OperationRecord } from './operation-record.js';
import type { RunRecord } from './run-record.js';
import type { Unchecked } from './starter.js';
import type { OperationStatus, OperationType, WaitingOperationStatus } from './statuses.js';
import { fromErrorObject } from './test-error.js';

type Acknowledgement = Record<string, never>;

/** A live view of one operation. Its getters give undefined until the operation has started. */
export class DurableOperation<Result = Unchecked> {
  readonly #run: RunRecord;
  readonly #label: string;
  readonly #find: () => OperationRecord | undefined;

  constructor(run: RunRecord, label: string, find: () => OperationRecord | undefined) {
    this.#run = run;
    this.#label = label;
    this.#find = find;
  }

  /** Rejects if the task ends before the operation gets that far, or waits for something else before it has started. */
  async waitForData(status: WaitingOperationStatus = 'STARTED'): Promise<this> {
    if (
      await this.#run.until(
        () => this.#reached(status),
        () => !this.#find(),
      )
    )
      return this;
    const { ending, operations } = this.#run;
    const names = [...new Set(operations.all.flatMap(({ start }) => start.name ?? []))].slice(0, 20);
    throw new Error(
      (ending
        ? `The task ended before the operation ${this.#label} was ${status}. `
        : `The task has no operation ${this.#label}, and waits for something else. `) +
        (ending?.kind === 'failed' ? `It failed with: ${ending.error.message} ` : '') +
        `Its named operations: ${names.join(', ') || 'none'}.`,
    );
  }

  getId(): string | undefined {
    return this.#find()?.start.id;
  }

  getParentId(): string | undefined {
    return this.#find()?.start.parentId;
  }

  getName(): string | undefined {
    return this.#find()?.start.name;
  }

  getType(): OperationType | undefined {
    return this.#find()?.start.type;
  }

  getSubType(): string | undefined {
    return this.#find()?.start.subType;
  }

  getStatus(): OperationStatus | undefined {
    return this.#find()?.status;
  }

  getStartTimestamp(): Date | undefined {
    return toDate(this.#find()?.start.at);
  }

  getEndTimestamp(): Date | undefined {
    return this.getOperationData()?.EndTimestamp;
  }

  isCallback(): boolean {
    return this.getType() === 'CALLBACK';
  }

  isWaitForCallback(): boolean {
    return this.getType() === 'CONTEXT' && this.getSubType() === 'WaitForCallback';
  }

  getOperationData(): Operation | undefined {
    const record = this.#find();
    const data = record && toOperation(record);
    return data && (this.#run.lambda?.dataOf(data) ?? data);
  }

  getEvents(): HistoryEvent[] | undefined {
    const id = this.getId();
    return id === undefined ? undefined : this.#run.history.filter((event) => event.Id === id);
  }

  getChildOperations(): DurableOperation[] | undefined {
    return this.#find()?.children.map((child) => viewOf(this.#run, child));
  }

  getStepDetails(): StepDetails<Result> | undefined {
    const record = this.#ofType('STEP');
    if (!record) return undefined;
    const { Attempt, NextAttemptTimestamp } = toOperation(record).StepDetails ?? {};
    return { attempt: Attempt, nextAttemptTimestamp: NextAttemptTimestamp, ...settlementOf<Result>(record) };
  }

  getContextDetails(): ContextDetails<Result> | undefined {
    const record = this.#ofType('CONTEXT');
    return record && settlementOf(record);
  }

  getChainedInvokeDetails(): ChainedInvokeDetails<Result> | undefined {
    const record = this.#ofType('CHAINED_INVOKE');
    return record && settlementOf(record);
  }

  getWaitDetails(): WaitResultDetails | undefined {
    const start = this.#ofType('WAIT')?.start;
    return start && { waitSeconds: secondsUntilDue(start), scheduledEndTimestamp: toDate(start.dueAt) };
  }

  getCallbackDetails(): CallbackDetails<Result> | undefined {
    const record = this.isWaitForCallback() ? this.#child('CALLBACK') : this.#ofType('CALLBACK');
    const callbackId = record?.start.target;
    return record && callbackId !== undefined ? { callbackId, ...settlementOf<Result>(record) } : undefined;
  }

  getSuspensionDetails(): SuspensionDetails | undefined {
    const suspendId = this.#ofType('SUSPENSION')?.start.target;
    return suspendId === undefined ? undefined : this.#run.task?.suspensions.request(suspendId)?.question;
  }

  sendCallbackSuccess(result?: string): Promise<Acknowledgement> {
    if (result !== undefined && typeof result !== 'string') {
      throw new TypeError(`A callback's result is a string, not ${typeof result}. Pass it through JSON.stringify.`);
    }
    return this.#send('callback', (suspensions, id) => suspensions.succeed(id, result));
  }

  sendCallbackFailure(error: ErrorObject = {}): Promise<Acknowledgement> {
    return this.#send('callback', (suspensions, id) => {
      suspensions.fail(id, fromErrorObject(error));
      const callback = this.isWaitForCallback() ? this.#child('CALLBACK') : this.#find();
      if (callback) this.#run.lambda?.sentFailures.set(callback.start.id, error);
    });
  }

  sendCallbackHeartbeat(): Promise<Acknowledgement> {
    return this.#send('callback', (suspensions, id) => suspensions.heartbeat(id));
  }

  /** Answers a `ctx.suspend`. */
  sendAction(action: Action): Promise<Acknowledgement> {
    return this.#send('question', (suspensions, id) => suspensions.answer(id, action));
  }

  async #send(
    to: 'callback' | 'question',
    send: (to: MemorySuspensions, id: string) => void,
  ): Promise<Acknowledgement> {
    await this.waitForData();
    const id = to === 'callback' ? this.getCallbackDetails()?.callbackId : this.getSuspensionDetails()?.suspendId;
    send(this.#run.running(`answer the operation ${this.#label}`).suspensions, id ?? '');
    return {};
  }

  #reached(status: WaitingOperationStatus): boolean {
    const record = this.#find();
    if (!record || record.finish) return record !== undefined;
    if (!this.isWaitForCallback()) return status === 'STARTED';
    if (status === 'STARTED') return this.#child('CALLBACK') !== undefined;
    return status === 'SUBMITTED' && this.#child('STEP')?.finish !== undefined;
  }

  #child(type: OperationType): OperationRecord | undefined {
    return this.#find()?.children.find((child) => child.start.type === type);
  }

  #ofType(type: OperationType): OperationRecord | undefined {
    const record = this.#find();
    if (!record || record.start.type === type) return record;
    throw new Error(`The operation ${this.#label} is a ${record.start.type}, not a ${type}.`);
  }
}

export function viewOf(run: RunRecord, record: OperationRecord): DurableOperation {
  return new DurableOperation(run, `"${record.start.name ?? record.start.id}"`, () => record);
}
