import { checkName } from '../api/argument.js';
import type { DurablePromise } from '../api/durable-promise.js';
import { InvokeError, TaskError } from '../api/errors.js';
import { OperationSubType, type InvokeConfig } from '../api/operation-config.js';
import { checkSerdes, parseJson } from '../api/serdes.js';
import { isTaskDefinition } from '../api/task-definition.js';
import type { Reply } from '../replay/inbox.js';
import { failure, Operation, type Finish } from '../replay/operation.js';
import type { Scope } from '../replay/scope.js';
import { encode } from '../serdes/codec.js';
import { plainError } from '../serdes/stored-error.js';
import { checkKnownOptions } from './known-options.js';
import { finishOnReply } from './suspension.js';

/** `invoke(name, type)` and `invoke(type, input)` differ only in whether the second argument is a task. */
export function invoke(scope: Scope, args: unknown[]): DurablePromise<unknown> {
  const second = typeof args[1] === 'string' || isTaskDefinition(args[1]);
  const [name, task, input, config = {}] = (second && !isTaskDefinition(args[0]) ? args : [undefined, ...args]) as [
    string | undefined,
    string,
    unknown,
    InvokeConfig<unknown, unknown>?,
  ];
  const taskType = isTaskDefinition(task) ? task.type : task;
  if (name) checkName(name, "An operation's name");
  checkName(taskType, 'The task type to invoke');
  checkKnownOptions(scope.run, 'invoke', config);
  const { payloadSerdes = scope.settings.serdes, resultSerdes = scope.settings.serdes } = config;
  checkSerdes(payloadSerdes, `the input of "${taskType}"`);
  checkSerdes(resultSerdes, `the result of "${taskType}"`, true);

  const { run } = scope;
  const { journal } = run.host;
  const shape = { type: 'CHAINED_INVOKE', subType: OperationSubType.CHAINED_INVOKE, name } as const;
  const operation = new Operation(scope, shape, { serdes: resultSerdes, error: invokeError });
  if (!operation.runnable) return operation.promise;

  // Serialised at once, since the handler may go on to change the value.
  const encoded = (async () => {
    const json = await encode(run, operation, input, payloadSerdes, 'was given');
    if (payloadSerdes) checkJson(json, taskType);
    return json;
  })();
  encoded.catch(() => undefined);
  const startChild = (): void => {
    if (!operation.runnable) return;
    finishOnReply(operation, readReply);
    if (run.inbox.replyTo(operation.id)) return;
    operation.opening = encoded.then(
      (json) =>
        journal.startChild({ operationId: operation.id, taskType, input: json, earlier: operation.earlier?.children }),
      (error: unknown) => operation.finish(failure(error)),
    );
    run.track(operation.opening);
  };
  operation.whenLive(() => {
    if (operation.record) startChild();
    else operation.start({ target: journal.idFor('child', operation.id) }, 'now', startChild);
  });
  return operation.promise;
}

function checkJson(text: string | undefined, taskType: string): void {
  try {
    parseJson(text);
  } catch (cause) {
    const message = `The serdes for the input of "${taskType}" gave text that is not JSON.`;
    throw new TaskError(message, { code: 'SERIALIZATION_ERROR', cause });
  }
}

function readReply(reply: Reply): Finish {
  if (reply.type === 'result') return { status: 'SUCCEEDED', value: reply.value };
  return { status: 'FAILED', error: reply.type === 'failure' ? reply.error : undefined };
}

function invokeError({ error }: Finish): InvokeError {
  return new InvokeError(error?.message, plainError(error), error?.data);
}
