// Runs the schemas of a task's input and of its answers once, so that every replay and retry sees the same value.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { inputField } from '../../core/input-field.js';
import { handlerRan, inputNote, InputNote, TASK_INPUT } from '../../core/input-notes.js';
import { TaskError } from '../api/errors.js';
import { describeIssues } from '../api/schema.js';
import { parseJson } from '../api/serdes.js';
import type { TaskDefinition } from '../api/task-definition.js';
import { NONE } from '../replay/recorder.js';
import type { Run } from '../replay/run.js';
import { decodeExactly, describeMisfit, encodeExactly, equalsJson } from '../serdes/exact-json.js';

export type InputRules = Pick<TaskDefinition, 'input' | 'inputJsonSchema' | 'concurrency'>;
type Input = { value: unknown };

/** The schema gets a copy, since some libraries fill in defaults in place. */
export function validate<T>(
  schema: StandardSchemaV1,
  sent: unknown,
  then: (result: StandardSchemaV1.Result<unknown>) => T | Promise<T>,
): T | Promise<T> {
  const result = schema['~standard'].validate(parseJson(JSON.stringify(sent)));
  return 'then' in result ? Promise.resolve(result).then(then) : then(result);
}

/** Whether the task began before what schemas gave was recorded. */
export function isUnrecorded(run: Run): boolean {
  return run.history.note(TASK_INPUT, InputNote.unrecorded) !== undefined;
}

/** A schema's output as text for `decodeExactly`. Undefined, with a warning, if it cannot be stored. */
export function storeParsed(run: Run, value: unknown, what: string): string | undefined {
  const encoded = encodeExactly(value);
  const text = 'json' in encoded ? JSON.stringify(encoded.json) : undefined;
  if (text !== undefined && Buffer.byteLength(text) <= run.host.limits.maxResultBytes) return text;
  const problem = 'json' in encoded ? 'a value over the size limit' : describeMisfit(encoded);
  run.warn(
    `The schema of ${what} gives ${problem}, which cannot be stored. So the schema runs again on every replay, ` +
      'and must give the same value each time. Convert the value in the handler instead.',
  );
  return undefined;
}

/** What the handler is given. Synchronous unless the schema is not, or has changed the input. */
export function inputOf(rules: InputRules, run: Run): Input | Promise<Input> {
  const { input: sent } = run;
  const { journal } = run.host;
  const note = (key: string): string | undefined => run.history.note(TASK_INPUT, key);
  const parsed = note(InputNote.parsed);
  if (parsed !== undefined) return { value: decodeExactly(JSON.parse(parsed)) };
  if (!rules.input || note(InputNote.asSent)) return { value: sent };
  const ranBefore = handlerRan(journal.history);
  const parseAgain = note(InputNote.parseAgain) !== undefined;
  if (ranBefore && !parseAgain && !isUnrecorded(run)) return { value: sent };

  return validate(rules.input, sent, (result): Input | Promise<Input> => {
    if (result.issues) {
      throw new TaskError(`The input is not valid: ${describeIssues(result.issues)}`, { code: 'INVALID_INPUT' });
    }
    if (parseAgain) return result;
    // A schema may reorder keys. The first run gets the order that a replay will.
    if (!ranBefore && !isUnrecorded(run) && equalsJson(result.value, sent)) return { value: sent };
    checkConcurrencyKey(rules, run, result.value);
    const text = storeParsed(run, result.value, 'the input');
    const input = text === undefined ? result : { value: decodeExactly(JSON.parse(text)) };
    const key = text === undefined ? InputNote.parseAgain : InputNote.parsed;
    const record = (): void => run.recorder.append([inputNote(key, run.clock.now(), text)], NONE, 'now');
    if (ranBefore) {
      // Not before the replay has shown that this code fits the task.
      run.sequencer.whenLive(record);
      return input;
    }
    // No step may act on a value that a crash could still change.
    record();
    return run.recorder.whenFlushed().then(() => input);
  });
}

function checkConcurrencyKey({ concurrency, inputJsonSchema }: InputRules, run: Run, parsed: unknown): void {
  const [source, ...path] = concurrency?.key?.split('.') ?? [];
  if (source !== 'input') return;
  const [queuedBy, seen] = [inputField(run.input, path, inputJsonSchema), inputField(parsed, path)];
  if (String(queuedBy ?? null) === String(seen ?? null)) return;
  run.warn(
    `The input schema changes the concurrency key "${concurrency?.key}", but tasks are queued by the value that was ` +
      'sent, so two with the same parsed key can run at once. Send the key in its final form.',
  );
}
