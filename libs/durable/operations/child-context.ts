import { checkFunction, checkName } from '../api/argument.js';
import { DurablePromise } from '../api/durable-promise.js';
import { withOrigin } from '../api/error-origin.js';
import { ChildContextError } from '../api/errors.js';
import { OperationSubType, type ChildConfig } from '../api/operation-config.js';
import { checkSerdes, parseJson, type AnySerdes } from '../api/serdes.js';
import { noteCauses } from '../replay/causes.js';
import { frames } from '../replay/frame.js';
import { labelOf, type Shape } from '../replay/history.js';
import { failure, Operation, rejection, type Finish, type Reading } from '../replay/operation.js';
import { Scope } from '../replay/scope.js';
import { encode, serdesContext, type Labelled } from '../serdes/codec.js';
import { operationError } from '../serdes/stored-error.js';

type Body = (inner: Scope) => unknown;

const NEVER = (): Promise<never> => new Promise(() => undefined);

export function runChild<T>(
  scope: Scope,
  name: string | undefined,
  body: Body,
  config: ChildConfig<T> = {},
): DurablePromise<T> {
  const subType = config.subType || OperationSubType.RUN_IN_CHILD_CONTEXT;
  const { serdes = scope.settings.serdes, errorMapper } = config;
  checkName(subType, "A context's subType");
  checkSerdes(serdes, 'a context');
  if (errorMapper !== undefined) checkFunction(errorMapper, "A context's errorMapper");
  const shape: Shape = { type: 'CONTEXT', subType, name };
  const error = (finish: Finish): unknown => {
    const cause = operationError(finish.error);
    return errorMapper ? errorMapper(cause) : new ChildContextError(cause.message, cause);
  };
  if (config.virtualContext) {
    const result = runVirtual<T>(scope, shape, body, { serdes, error });
    result.catch(() => undefined);
    return new DurablePromise(() => result);
  }

  const operation = new Operation<T>(scope, shape, { serdes, error });
  if (operation.runnable) {
    if (!operation.record) operation.whenLive(() => operation.start({}, 'soon'));
    const inner = new Scope(scope.run, { parent: scope, id: operation.id, name, virtual: false });
    void runBody(inner, operation, body, serdes).then((finish) => {
      if (finish) operation.whenLive(() => operation.finish(finish));
    });
  }
  return operation.promise;
}

/** Gives undefined if the context was abandoned, or does not match its history. */
async function runBody(inner: Scope, source: Labelled, body: Body, serdes?: AnySerdes): Promise<Finish | undefined> {
  const { run } = inner;
  let result: unknown;
  let thrown: unknown;
  let failed: Finish | undefined;
  try {
    result = await frames.run({ scope: inner }, body, inner);
  } catch (error) {
    failed = failure(error);
    thrown = error;
  }
  const found = (): string => (failed ? `the error "${failed.error?.message}"` : `the end of ${source.label}`);
  if (inner.closed || run.mismatch || !inner.matchesHistory(found)) return undefined;
  inner.close('Its context has ended.');
  if (failed) {
    noteCauses(inner, thrown);
    return failed;
  }
  try {
    const encoded = encode(run, source, result, serdes);
    if (encoded instanceof Promise) run.sequencer.hold(encoded);
    return { status: 'SUCCEEDED', value: await encoded };
  } catch (error) {
    return failure(error);
  }
}

/** With no checkpoint of its own, it runs on every replay, and its result passes through the serdes all the same. */
async function runVirtual<T>(
  scope: Scope,
  shape: Shape,
  body: Body,
  reading: Reading & { serdes?: AnySerdes },
): Promise<T> {
  const { run } = scope;
  const id = scope.takeId();
  const source = { id, label: labelOf(shape, id) };
  const record = run.history.records.get(id);
  if (record && !scope.closed) run.pauseFor(record.start, `virtual ${source.label}`);
  if (record || scope.closed) return NEVER();
  const inner = new Scope(run, { parent: scope, id, name: shape.name, virtual: true });
  const finish = await runBody(inner, source, body, reading.serdes);
  if (!finish) return NEVER();
  if (finish.status !== 'SUCCEEDED') throw withOrigin(rejection(finish, reading), [id]);
  if (!reading.serdes) return parseJson(finish.value) as T;
  const decoded = Promise.resolve(reading.serdes.deserialize(finish.value, serdesContext(run.host.task, id)));
  run.sequencer.hold(decoded);
  return decoded;
}
