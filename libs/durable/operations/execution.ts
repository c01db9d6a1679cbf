import { AsyncResource } from 'node:async_hooks';
import { TaskCancelledError } from '../api/errors.js';
import type { TaskDefinition } from '../api/task-definition.js';
import { noteCauses } from '../replay/causes.js';
import { Driver } from '../replay/driver.js';
import { frames } from '../replay/frame.js';
import type { Execution, ExecutionHost, Outcome } from '../replay/host.js';
import { toJson } from '../serdes/codec.js';
import { failedOutcome, storeError } from '../serdes/stored-error.js';
import { contextOf } from './context.js';
import { continueWith } from './continue-with.js';
import { inputOf, type InputRules } from './parsing.js';

type Runnable = InputRules & Pick<TaskDefinition, 'run'>;

/** Runs a task's handler for one claim: a replay of the journal's history, and then whatever is left. */
export function startExecution(definition: Runnable, host: ExecutionHost): Execution {
  const driver = new Driver(host);
  // In a context of its own, so that `enterWith` in the handler changes nothing of the worker's.
  new AsyncResource('Task').runInAsyncScope(
    () => void frames.run({ scope: driver.root }, runHandler, definition, driver),
  );
  return driver;
}

async function runHandler(definition: Runnable, driver: Driver): Promise<void> {
  const { root } = driver;
  const { run } = root;
  const goOn = (input: unknown): void => continueWith(driver, definition.input, input);
  run.continueWith = goOn;
  let outcome: Outcome;
  let thrown: unknown;
  try {
    let input = inputOf(definition, run);
    if (input instanceof Promise) {
      run.sequencer.hold(input);
      input = await input;
    }
    const result = await definition.run(input.value, contextOf(root));
    const resultJson = toJson(result, run.host.limits.maxResultBytes, () => 'The task returned') ?? 'null';
    outcome = { kind: 'completed', resultJson };
  } catch (error) {
    thrown = error;
    const cancelled = error instanceof TaskCancelledError;
    outcome = cancelled
      ? { kind: 'cancelled', reason: storeError(error).message || undefined }
      : failedOutcome(error, 'TASK_ERROR');
  }
  if (root.closed || run.mismatch) return;
  const found = (): string =>
    outcome.kind === 'failed' ? `the error "${outcome.error.message}"` : "the handler's end";
  if (!root.matchesHistory(found)) return;
  if (outcome.kind !== 'completed') noteCauses(root, thrown);
  driver.end(outcome);
}
