import type { StandardSchemaV1 } from '@standard-schema/spec';
import { MAX_EMPTY_RUNS } from '../../core/long-tasks/generation.js';
import { TaskError } from '../api/errors.js';
import { describeIssues } from '../api/schema.js';
import type { Driver } from '../replay/driver.js';
import type { Outcome } from '../replay/host.js';
import type { Run } from '../replay/run.js';
import { toJson, warnOfLoss } from '../serdes/codec.js';
import { failedOutcome } from '../serdes/stored-error.js';
import { validate } from './parsing.js';

const subject = (): string => 'ctx.continueWith was given';

/**
 * Ends the generation at the call, and not when the handler returns, so that a forgotten `return` or a `catch` changes
 * nothing. An input that is refused fails the task in this generation, whose steps a retry then keeps.
 */
export function continueWith(driver: Driver, schema: StandardSchemaV1 | undefined, input: unknown): void {
  const { root } = driver;
  const { run } = root;
  if (root.closed || run.mismatch || !root.matchesHistory(() => 'ctx.continueWith')) return;
  run.continuing = true;
  const unseen = run.inbox.unseenSignals();
  root.abandon('The task has continued with a new input.');
  const outcome = outcomeFor(run, schema, input, unseen).catch((error) => failedOutcome(error, 'TASK_ERROR'));
  run.sequencer.hold(outcome.then((settled) => driver.end(settled)));
}

async function outcomeFor(
  run: Run,
  schema: StandardSchemaV1 | undefined,
  input: unknown,
  unseen: string[],
): Promise<Outcome> {
  // As at creation, nothing means an empty object.
  const inputJson = toJson(input ?? {}, run.host.limits.maxResultBytes, subject);
  if (inputJson === undefined) {
    throw new TaskError(`${subject()} a ${typeof input}, but takes JSON.`, { code: 'INVALID_INPUT' });
  }
  const issues = schema && (await validate(schema, JSON.parse(inputJson), (result) => result.issues));
  if (issues) {
    const message = `The input given to ctx.continueWith is not valid: ${describeIssues(issues)}`;
    throw new TaskError(message, { code: 'INVALID_INPUT' });
  }
  if (run.host.checksResults) warnOfLoss(run, input, subject, '');
  const emptyRuns = run.startCount === 0 ? (run.continuation?.emptyRuns ?? 0) + 1 : undefined;
  if (emptyRuns !== undefined && emptyRuns > MAX_EMPTY_RUNS) {
    run.warn(
      `The task has called ctx.continueWith over ${MAX_EMPTY_RUNS} times in a row with no operation in between, ` +
        'so it now waits a second each time. Put a ctx.wait or a ctx.waitForSignal in the loop.',
    );
  }
  const generation = (run.continuation?.generation ?? 0) + 1;
  const continuation = { generation, emptyRuns, unseen: unseen.length > 0 ? unseen : undefined };
  return { kind: 'continued', continuation, inputJson };
}
