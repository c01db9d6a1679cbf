import { randomUUID } from 'node:crypto';
import type { Services } from './services.js';
import { createStepContext, runStep } from './step-attempt.js';
import type { StepHost } from './step-host.js';
import { StepLifecycle } from './step-lifecycle.js';
import { Notes, updatedState } from './step-memory.js';
import { resolveStep, type ExecutionInfo, type LogLevel, type StepContext, type StepReference } from './step.js';

/** What a `TestContext` starts with. */
export interface TestContextOptions extends Partial<ExecutionInfo> {
  services?: Services;
  /** The flow's state, as if signal handlers had set it. */
  state?: Record<string, unknown>;
  signal?: AbortSignal;
}

/** A step's context for tests, which keeps what the step logged and wrote. */
export interface TestContext extends StepContext {
  readonly logs: readonly { level: LogLevel; message: string; metadata: Record<string, unknown> }[];
  /** Every value passed to `write`. */
  readonly output: readonly unknown[];
}

/** The options of `executeStep`. */
export interface ExecuteStepOptions {
  /** From `createTestContext`, to look at afterwards; or a running step's own, to compose. */
  context?: StepContext;
  services?: Services;
  signal?: AbortSignal;
}

const testContexts = new WeakMap<StepContext, { host: StepHost; lifecycle: StepLifecycle }>();

function hostInMemory(options: TestContextOptions): StepHost {
  const state = updatedState({}, options.state ?? {});
  return {
    flowId: options.flowId,
    executionId: options.executionId ?? randomUUID(),
    attempt: options.attemptNumber ?? 1,
    idempotencyKey: randomUUID(),
    signal: options.signal ?? new AbortController().signal,
    services: options.services ?? {},
    notes: new Notes(),
    flowState: async () => state,
    write: async () => {},
    log: (level, message, metadata) => console[level](message, metadata),
  };
}

/** A context in memory, which works on its own and records what a step does with it. */
export function createTestContext(options: TestContextOptions = {}): TestContext {
  const logs: TestContext['logs'][number][] = [];
  const output: unknown[] = [];
  const host: StepHost = {
    ...hostInMemory(options),
    write: async (value) => void output.push(value),
    log: (level, message, metadata) => void logs.push({ level, message, metadata }),
  };
  const lifecycle = new StepLifecycle();
  const step = { id: options.stepId ?? 'test.step.run', version: '0.0.0' };
  const context = createStepContext(step, host, { validate: true, lifecycle, prefix: '' });
  testContexts.set(context, { host, lifecycle });
  return Object.assign(context, { logs, output });
}

/** ZoopFlow's way to write `createTestContext(info)`. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging, @typescript-eslint/no-extraneous-class -- the constructor returns a whole context
export class StepContextImpl {
  constructor(info: ExecutionInfo) {
    return Object.setPrototypeOf(createTestContext(info), new.target.prototype);
  }
}
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging, @typescript-eslint/no-empty-object-type -- as above
export interface StepContextImpl extends TestContext {}

/** Runs a step here and now, with its schemas, retries and time-out. Nothing is durable. */
export async function executeStep<Output, Given>(
  step: StepReference<Output, Given>,
  input: NoInfer<Given>,
  { context, services, signal }: ExecuteStepOptions = {},
): Promise<Output> {
  const test = context && testContexts.get(context);
  if (context && !test) return context.executeStep(step, input);
  const base = test?.host ?? hostInMemory({});
  const host = { ...base, services: { ...base.services, ...services }, signal: signal ?? base.signal };
  return (await runStep(resolveStep(step), input, host, { lifecycle: test?.lifecycle })) as Output;
}
