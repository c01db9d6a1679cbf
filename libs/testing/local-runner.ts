import type { ChatMessage } from '../../protocol/conversations.js';
import type { TaskEvent } from '../../protocol/events.js';
import { checkFunction, checkName, checkOptions } from '../durable/api/argument.js';
import { durationToMs, type Duration } from '../durable/api/duration.js';
import type { TaskDefinition } from '../durable/api/task-definition.js';
import { DurableOperation } from './durable-operation.js';
import { schemaFaults } from './memory-suspensions.js';
import { MemoryConversation } from './memory-conversation.js';
import { MemoryTask } from './memory-task.js';
import { RunRecord } from './run-record.js';
import {
  durableStarter,
  plainStarter,
  type DurableFunction,
  type PlainFunction,
  type Starter,
  type Unchecked,
} from './starter.js';
import { toAttachment, type TestAttachment } from './test-attachment.js';
import { TestResult } from './test-result.js';

/** The runner's settings, for its constructor or for `setupTestEnvironment`. */
export interface LocalDurableTestRunnerSetupParameters {
  /** Waits and retry delays take no real time. */
  skipTime?: boolean;
  /** Milliseconds that each commit takes, to shake out races. */
  checkpointDelay?: number;
  /** Starts the handler again after every checkpoint, so that code which is not deterministic fails. */
  replayAfterEveryCheckpoint?: boolean;
}

/** A setting given here overrides that of `setupTestEnvironment`. */
export interface LocalDurableTestRunnerParameters<Result = Unchecked> extends LocalDurableTestRunnerSetupParameters {
  handlerFunction: DurableFunction<Result>;
}

/** The argument of the runner's `run`. `payload` is the task's input. */
export interface InvokeRequest {
  /** The task's input. It passes through JSON. */
  payload?: unknown;
  ownerId?: string;
  conversationId?: string;
  metadata?: Record<string, unknown>;
  attachments?: TestAttachment[];
}

/** What test code that is shared between runners relies on. */
export interface DurableTestRunner<Operation extends DurableOperation = DurableOperation, Result = Unchecked> {
  run(request?: InvokeRequest): Promise<TestResult<Result>>;
  getOperation(name: string): Operation;
  getOperationByIndex(index: number): Operation;
  getOperationByNameAndIndex(name: string, index: number): Operation;
  getOperationById(id: string): Operation;
}

const SETTINGS = ['skipTime', 'checkpointDelay', 'replayAfterEveryCheckpoint'];

let environment: LocalDurableTestRunnerSetupParameters = {};
const unfinished = new Set<MemoryTask>();

/**
 * Runs a task with the production runtime, over a journal in memory and on a virtual clock.
 *
 * @example
 * ```ts
 * import { defineTask } from 'taskreel';
 * import { LocalDurableTestRunner } from 'taskreel/testing';
 *
 * const nap = defineTask({ type: 'nap', run: (days: number, ctx) => ctx.wait({ days }) });
 * const runner = new LocalDurableTestRunner({ handlerFunction: nap, skipTime: true });
 * console.log((await runner.run({ payload: 3 })).getStatus());
 * ```
 */
export class LocalDurableTestRunner<Result = Unchecked> implements DurableTestRunner<DurableOperation, Result> {
  readonly #start: Starter;
  readonly #settings: LocalDurableTestRunnerSetupParameters;
  readonly #functions = new Map<string, Starter>();
  readonly #conversations = new Map<string, MemoryConversation>();
  #run = new RunRecord();

  constructor(parameters: LocalDurableTestRunnerParameters<Result>) {
    checkOptions(parameters, "LocalDurableTestRunner's argument", ['handlerFunction', ...SETTINGS]);
    const { handlerFunction, ...settings } = parameters;
    this.#settings = settings;
    this.#start = durableStarter(handlerFunction);
    if (typeof handlerFunction !== 'function') this.registerTask(handlerFunction);
  }

  /** Sets the defaults of every runner. Nothing has to be started, so this is optional. */
  static async setupTestEnvironment(settings: LocalDurableTestRunnerSetupParameters = {}): Promise<void> {
    checkOptions(settings, "setupTestEnvironment's argument", SETTINGS);
    environment = settings;
  }

  /** Restores the defaults, and stops every run that has not ended. */
  static async teardownTestEnvironment(): Promise<void> {
    environment = {};
    for (const task of unfinished) task.abandon();
  }

  /** Resolves when the task ends, however it ends. Rejects if a replay does not match the task's checkpoints. */
  async run(request: InvokeRequest = {}): Promise<TestResult<Result>> {
    checkOptions(request, "run's argument", ['payload', 'ownerId', 'conversationId', 'metadata', 'attachments']);
    const { payload = {}, ownerId = 'local', conversationId, metadata = {}, attachments = [] } = request;
    const { skipTime = false, checkpointDelay, replayAfterEveryCheckpoint } = { ...environment, ...this.#settings };
    const inputJson = JSON.stringify(payload);
    assertGatewayAdmits(this.#start, JSON.parse(inputJson));
    const run = this.#run.task ? new RunRecord() : this.#run;
    let mismatch: Error | undefined;
    const { agent } = this.#start.definition ?? {};
    const conversation =
      agent && conversationId !== undefined ? this.#conversation(conversationId, ownerId) : undefined;
    const task: MemoryTask = new MemoryTask(this.#start, {
      input: JSON.parse(inputJson),
      task: { ownerId, conversationId, metadata, attachments: attachments.map(toAttachment) },
      host: { log: (level, fields, message) => console[level](message, fields) },
      skipTime,
      replayAfterEveryCheckpoint,
      commitDelayMs: checkpointDelay,
      agent: conversation && { earlierTurns: () => conversation.earlierTurns(task.id) },
      child: (taskType) => this.#functions.get(taskType),
      onClaimEnd: (claim) => run.claimEnded(claim),
      onMismatch(message) {
        mismatch = new Error(`The handler is not deterministic. ${message}`);
        task.abandon();
      },
    });
    const turn = agent && conversation?.take(task, JSON.parse(inputJson), agent.followUp, () => task.run());
    // Only now, since a message that is refused must leave the getters on the turn that is running.
    this.#run = run;
    run.begin(task, inputJson);
    unfinished.add(task);
    const ending = await (turn ?? task.run()).finally(() => unfinished.delete(task));
    run.end(task, ending);
    if (mismatch) throw mismatch;
    return new TestResult(run, ending);
  }

  /** Stops a run that has not ended and forgets its operations and conversations. Registered functions stay. */
  reset(): void {
    this.#run.task?.abandon();
    this.#conversations.clear();
    this.#run = new RunRecord();
  }

  /** Makes a task available to `ctx.invoke`, under its own type. An agent brings its sub-agents with it. */
  registerTask(task: TaskDefinition<Unchecked>): this {
    for (const agent of task.subAgents ?? []) this.registerTask(agent);
    return this.registerDurableFunction(task.type, task);
  }

  registerDurableFunction(functionName: string, handler: DurableFunction): this {
    checkName(functionName, "A function's name");
    this.#functions.set(functionName, durableStarter(handler, functionName));
    return this;
  }

  /** Stands in for a task that `ctx.invoke` starts. */
  registerFunction(functionName: string, handler: PlainFunction): this {
    checkName(functionName, "A function's name");
    checkFunction(handler, `The function "${functionName}"`);
    this.#functions.set(functionName, plainStarter(handler, functionName));
    return this;
  }

  /** Like the other getters, it may be called before the operation has started, and before `run`. */
  getOperation<Value = Unchecked>(name: string, index = 0): DurableOperation<Value> {
    const { operations } = this.#run;
    const label = index === 0 ? `"${name}"` : `"${name}" number ${index}`;
    return new DurableOperation(this.#run, label, () => operations.named(name).at(index));
  }

  getOperationByNameAndIndex<Value = Unchecked>(name: string, index: number): DurableOperation<Value> {
    return this.getOperation(name, index);
  }

  getOperationByIndex<Value = Unchecked>(index: number): DurableOperation<Value> {
    const { operations } = this.#run;
    return new DurableOperation(this.#run, `number ${index}`, () => operations.all.at(index));
  }

  getOperationById<Value = Unchecked>(id: string): DurableOperation<Value> {
    const { operations } = this.#run;
    return new DurableOperation(this.#run, `with the id ${id}`, () => operations.byId(id));
  }

  /** What a client has received so far. */
  getEvents(): TaskEvent[] {
    return this.#run.task?.events ?? [];
  }

  /** An agent's conversation as `GET /conversations/{id}/messages` gives it. Each `run` with this id is one turn. */
  getMessages(conversationId: string, ownerId = 'local'): ChatMessage[] {
    return this.#conversation(conversationId, ownerId).messages;
  }

  /** The signal is kept until the task asks for it. */
  sendSignal(name: string, payload: unknown = null): void {
    checkName(name, "A signal's name");
    this.#run.running('send a signal').signal(name, payload);
  }

  cancel(reason?: string): void {
    this.#run.running('cancel').cancel(reason);
  }

  /** Moves the task's clock ahead, so that waits end and time-outs pass. */
  advanceTime(duration: Duration): void {
    const { clock } = this.#run.running('advance time');
    clock.skipTo(clock.now() + durationToMs(duration, "advanceTime's argument"));
  }

  #conversation(conversationId: string, ownerId: string): MemoryConversation {
    const key = JSON.stringify([ownerId, conversationId]);
    const conversation = this.#conversations.get(key) ?? new MemoryConversation();
    this.#conversations.set(key, conversation);
    return conversation;
  }
}

/** Input that the task's own schema refuses fails the task instead, with that schema's words. */
function assertGatewayAdmits({ definition }: Starter, input: unknown): void {
  const faults = schemaFaults(definition?.inputJsonSchema, input ?? {}, 'input');
  if (!faults) return;
  const own = definition?.input?.['~standard'].validate(input);
  if (own instanceof Promise) own.catch(() => undefined);
  else if (!own?.issues) throw new Error(`The gateway would refuse this task: ${faults}.`);
}
