import { TaskCancelledError, TaskError } from '../api/errors.js';
import { describeIssues } from '../api/schema.js';
import type { TaskDefinition } from '../api/task-definition.js';
import { noteCauses } from '../replay/causes.js';
import { Driver } from '../replay/driver.js';
import { frames } from '../replay/frame.js';
import type { Execution, ExecutionHost, Outcome } from '../replay/host.js';
import { toJson } from '../serdes/codec.js';
import { failedOutcome, storeError } from '../serdes/stored-error.js';
import { contextOf } from './context.js';

type Runnable = Pick<TaskDefinition, 'input' | 'run'>;

/** Runs a task's handler for one claim: a replay of the journal's history, and then whatever is left. */
export function startExecution(definition: Runnable, host: ExecutionHost): Execution {
  const driver = new Driver(host);
  void frames.run({ scope: driver.root }, runHandler, definition, driver);
  return driver;
}

async function runHandler(definition: Runnable, driver: Driver): Promise<void> {
  const { root } = driver;
  const { run } = root;
  let outcome: Outcome;
  let thrown: unknown;
  try {
    let parsed = definition.input?.['~standard'].validate(run.host.input) ?? { value: run.host.input };
    if (parsed instanceof Promise) {
      run.sequencer.hold(parsed);
      parsed = await parsed;
    }
    if (parsed.issues) {
      throw new TaskError(`The input is not valid: ${describeIssues(parsed.issues)}`, { code: 'INVALID_INPUT' });
    }
    const result = await definition.run(parsed.value, contextOf(root));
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
