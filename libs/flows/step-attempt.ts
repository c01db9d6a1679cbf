import { createHash } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { FlowError, toFlowError } from './flow-error.js';
import { retryDelayMs } from './retry-policy.js';
import { jsonCopy, parse } from './schema.js';
import { hostAccess, type StepHost } from './step-host.js';
import { StepLifecycle } from './step-lifecycle.js';
import { decode, decodeState, StepMemory } from './step-memory.js';
import { resolveStep, type StepContext, type StepDefinition, type StepMetadata, type StepReference } from './step.js';

export interface AttemptOptions {
  /** False skips the step's schemas. */
  validate?: boolean;
  lifecycle?: StepLifecycle;
  /** Where in the notes a composed step keeps its own. */
  prefix?: string;
}

/** Runs a step once, the same way on every runtime. Rejects with a `FlowError`, or with the host's reason to abort. */
export async function attemptStep(
  step: StepDefinition,
  given: unknown,
  host: StepHost,
  { validate = true, lifecycle = new StepLifecycle(), prefix = '' }: AttemptOptions = {},
): Promise<unknown> {
  const [inputName, outputName] = [`The input of step "${step.id}"`, `The output of step "${step.id}"`];
  lifecycle.start(host.attempt);
  try {
    return await withinTimeout(step, host.signal, async (signal) => {
      const input = await parse(validate ? step.inputSchema : undefined, jsonCopy(given, inputName), inputName);
      const context = createStepContext(step, { ...host, signal }, { validate, lifecycle, prefix });
      const returned = await step.execute(input, context);
      signal.throwIfAborted();
      if (lifecycle.failure) throw lifecycle.failure;
      const output = jsonCopy(await parse(validate ? step.outputSchema : undefined, returned, outputName), outputName);
      if (lifecycle.metadata.status !== 'completed') lifecycle.complete();
      return output;
    });
  } catch (thrown) {
    const error = toFlowError(thrown, { stepId: step.id, attempt: host.attempt });
    if (!lifecycle.failure) lifecycle.fail(error.message);
    host.signal.throwIfAborted();
    throw error;
  }
}

/** Settles on time even if `run` ignores its signal. */
async function withinTimeout<T>(
  { id, timeoutSeconds }: StepDefinition,
  outer: AbortSignal,
  run: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  outer.throwIfAborted();
  const controller = new AbortController();
  // Each composed step listens while it runs, and many may run at once.
  setMaxListeners(0, controller.signal);
  const forward = (): void => controller.abort(outer.reason);
  const expire = (): void =>
    controller.abort(new FlowError(`Step "${id}" timed out after ${timeoutSeconds} s.`, { errorType: 'TIMEOUT' }));
  const timer = timeoutSeconds === undefined ? undefined : setTimeout(expire, timeoutSeconds * 1000);
  outer.addEventListener('abort', forward);
  try {
    return await new Promise<T>((resolve, reject) => {
      controller.signal.addEventListener('abort', () => reject(controller.signal.reason));
      run(controller.signal).then(resolve, reject);
    });
  } catch (error) {
    // Steps composed into this one may still be running.
    controller.abort(error);
    throw error;
  } finally {
    clearTimeout(timer);
    outer.removeEventListener('abort', forward);
  }
}

/** Runs a step to its end in this process, retries included. */
export async function runStep(
  step: StepDefinition,
  input: unknown,
  host: StepHost,
  options: AttemptOptions & { mayRetry?: () => boolean } = {},
): Promise<unknown> {
  for (let made = 1; ; made++) {
    try {
      return await attemptStep(step, input, { ...host, attempt: host.attempt + made - 1 }, options);
    } catch (error) {
      host.signal.throwIfAborted();
      const delayMs = retryDelayMs({ config: step.retryConfig }, toFlowError(error), made);
      if (delayMs === undefined || options.mayRetry?.() === false) throw error;
      await sleep(delayMs, undefined, { signal: host.signal });
    }
  }
}

export function createStepContext(step: StepMetadata, host: StepHost, options: Required<AttemptOptions>): StepContext {
  const { lifecycle, prefix } = options;
  const { id, version, displayName, description } = step;
  const memory = new StepMemory(host.notes, prefix);
  const compose = composer(host, options);
  /** An attempt that was given up on must not touch what the next one reads. */
  const whileLive =
    <Args extends unknown[], Result>(action: (...args: Args) => Result | Promise<Result>) =>
    async (...args: Args): Promise<Result> => {
      host.signal.throwIfAborted();
      return action(...args);
    };
  const updateState = whileLive((updates: Record<string, unknown>) => {
    lifecycle.record('state', { keys: Object.keys(updates) });
    return memory.update(updates);
  });

  return {
    ...hostAccess(host, { stepId: id }),
    info: { stepId: id, flowId: host.flowId, executionId: host.executionId, attemptNumber: host.attempt },
    stepMetadata: { id, version, displayName, description },
    get executionMetadata() {
      return lifecycle.metadata;
    },
    history: lifecycle.history,
    signal: host.signal,
    idempotencyKey: host.idempotencyKey,

    async getState<T>(key: string) {
      const text = memory.value(key) ?? new Map(Object.entries(await host.flowState())).get(key);
      return text === undefined ? undefined : (decode(text) as T);
    },
    getStateObject: async () => decodeState({ ...(await host.flowState()), ...memory.state() }),
    setState: (key, value) => updateState({ [key]: value }),
    updateState,

    createCheckpoint: whileLive(async (metadata: Record<string, unknown> = {}) => {
      const checkpointId = await memory.checkpoint(metadata);
      lifecycle.record('checkpoint', { ...metadata, checkpointId });
      return checkpointId;
    }),
    restoreFromCheckpoint: whileLive(async (checkpointId: string) => {
      await memory.restore(checkpointId);
      lifecycle.record('restore', { checkpointId });
    }),
    getCheckpointInfo: async (checkpointId) => memory.checkpoints().find((saved) => saved.id === checkpointId),
    getAllCheckpoints: async () => memory.checkpoints(),

    addHistoryEntry: (type, details) => lifecycle.record(type, details),
    complete: whileLive((details?: Record<string, unknown>) => lifecycle.complete(details)),
    fail: whileLive((reason: string, details?: Record<string, unknown>) => lifecycle.fail(reason, details)),
    write: whileLive(host.write),
    executeStep: async <Output>(reference: StepReference<Output>, input: unknown) =>
      (await compose(resolveStep(reference), input)) as Output,
  };
}

/** A composed step is known by its id, its input and how many such calls came before, never by timing. */
function composer(
  host: StepHost,
  options: Required<AttemptOptions>,
): (step: StepDefinition, input: unknown) => Promise<unknown> {
  const calls = new Map<string, number>();
  return async (step, input) => {
    host.signal.throwIfAborted();
    const call = JSON.stringify([step.id, step.version, jsonCopy(input, `The input of step "${step.id}"`)]);
    const digest = createHash('sha256').update(call).digest('hex').slice(0, 24);
    const count = (calls.get(digest) ?? 0) + 1;
    calls.set(digest, count);
    const name = `${digest}-${count}`;
    const prefix = `${options.prefix}${name}/`;
    const saved = host.notes.get(`${prefix}result`);
    if (saved !== undefined) return JSON.parse(saved).output;

    // Only the runtime can withdraw output, so a step that has written some leaves the retry to the outermost step.
    let wrote = false;
    const write: StepHost['write'] = (...args) => {
      wrote = true;
      return host.write(...args);
    };
    const own = { ...host, write, idempotencyKey: `${host.idempotencyKey}-${name}` };
    const output = await runStep(step, input, own, { validate: options.validate, prefix, mayRetry: () => !wrote });
    host.signal.throwIfAborted();
    const changes = new Map<string, string | undefined>(
      host.notes.under(prefix).map(([key]) => [prefix + key, undefined]),
    );
    await host.notes.write(changes.set(`${prefix}result`, JSON.stringify({ output })));
    return output;
  };
}
