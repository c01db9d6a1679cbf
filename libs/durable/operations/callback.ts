import { checkFunction, checkName } from '../api/argument.js';
import { DurablePromise } from '../api/durable-promise.js';
import { timeoutToMs } from '../api/duration.js';
import {
  CallbackError,
  CallbackExternalError,
  CallbackSubmitterError,
  CallbackTimeoutError,
  ChildContextError,
  StepError,
  type DurableOperationError,
} from '../api/errors.js';
import {
  OperationSubType,
  type CreateCallbackConfig,
  type CreateCallbackResult,
  type WaitForCallbackConfig,
  type WaitForCallbackSubmitterFunc,
} from '../api/operation-config.js';
import { checkSerdes, defaultSerdes, parseJson, type AnySerdes, type AnySerdesDeserializer } from '../api/serdes.js';
import type { Reply } from '../replay/inbox.js';
import { Operation, type Finish } from '../replay/operation.js';
import type { Scope } from '../replay/scope.js';
import { plainError } from '../serdes/stored-error.js';
import { runChild } from './child-context.js';
import { step } from './step.js';
import { finishOnReply, openSuspension } from './suspension.js';

const AS_SENT: AnySerdesDeserializer = { deserialize: async (text) => text };

function readConfig(
  scope: Scope,
  name: string | undefined,
  config: CreateCallbackConfig<unknown> = {},
): { timeoutMs?: number; heartbeatTimeoutMs?: number; serdes: AnySerdesDeserializer } {
  const what = name ? `callback "${name}"` : 'a callback';
  checkSerdes(config.serdes, what, true);
  const started = scope.replays('CALLBACK', name) || scope.replays('CONTEXT', name);
  return {
    timeoutMs: started ? undefined : timeoutToMs(config.timeout, `The timeout of ${what}`),
    heartbeatTimeoutMs: timeoutToMs(config.heartbeatTimeout, `The heartbeatTimeout of ${what}`),
    serdes: config.serdes ?? scope.settings.callbackDeserializer ?? AS_SENT,
  };
}

function readReply(reply: Reply): Finish {
  if (reply.type === 'result') return { status: 'SUCCEEDED', value: reply.value };
  if (reply.type === 'failure') return { status: 'FAILED', error: reply.error };
  if (reply.type !== 'closure' || reply.reason === 'withdrawn') {
    return { status: 'FAILED', error: { name: 'Error', message: 'The callback was withdrawn.' } };
  }
  const message = reply.reason === 'heartbeat' ? 'Callback timed out on heartbeat' : 'Callback timed out';
  return { status: 'TIMED_OUT', error: { name: 'Error', message } };
}

function callbackError({ status, error }: Finish): CallbackError {
  const Class = status === 'TIMED_OUT' ? CallbackTimeoutError : CallbackExternalError;
  return new Class(error?.message || 'Callback failed', plainError(error), error?.data);
}

export function createCallback(
  scope: Scope,
  name: string | undefined,
  config?: CreateCallbackConfig<unknown>,
): DurablePromise<CreateCallbackResult<unknown>> {
  const { run } = scope;
  const { timeoutMs, heartbeatTimeoutMs, serdes } = readConfig(scope, name, config);
  const subType = config?.subType || OperationSubType.CALLBACK;
  checkName(subType, "A callback's subType");
  const shape = { type: 'CALLBACK', subType, name } as const;
  const operation = new Operation(scope, shape, { serdes, error: callbackError });
  const created = new Promise<CreateCallbackResult<unknown>>((resolve, reject) => {
    // A cancellation can come before the id does.
    operation.settled.catch(reject);
    const handOver = (startPosition: number): void => {
      if (operation.runnable) finishOnReply(operation, readReply);
      run.sequencer.enqueue(startPosition, () => {
        if (scope.members.has(operation)) resolve([operation.promise, operation.target ?? '']);
      });
    };
    if (operation.record) return handOver(operation.record.startPosition);
    operation.whenLive(() => {
      const id = run.host.journal.idFor('callback', operation.id);
      const expiresAt = timeoutMs === undefined ? undefined : run.clock.now() + timeoutMs;
      openSuspension(operation, { operationId: operation.id, id, expiresAt, heartbeatTimeoutMs }, handOver);
    });
  });
  created.catch(() => undefined);
  return new DurablePromise(() => created);
}

function errorMapper(error: DurableOperationError): DurableOperationError {
  if (error instanceof CallbackError) return error;
  const cause: Error = error;
  return new (cause instanceof StepError ? CallbackSubmitterError : ChildContextError)(cause.message, cause);
}

export function waitForCallback(
  scope: Scope,
  name: string | undefined,
  submitter: WaitForCallbackSubmitterFunc,
  config: WaitForCallbackConfig<unknown> = {},
): DurablePromise<unknown> {
  checkFunction(submitter, 'The submitter of waitForCallback');
  const reader = readConfig(scope, name, config).serdes;
  const serdes: AnySerdes = {
    serialize: defaultSerdes.serialize,
    deserialize: (json, context) => reader.deserialize(parseJson(json) as string | undefined, context),
  };
  const body = async (inner: Scope): Promise<unknown> => {
    const [result, callbackId] = await createCallback(inner, undefined, {
      ...config,
      subType: undefined,
      serdes: AS_SENT,
    });
    const { retryStrategy } = config;
    await step(inner, undefined, async (attempt) => void (await submitter(callbackId, attempt)), { retryStrategy });
    return result;
  };
  return runChild(scope, name, body, { subType: OperationSubType.WAIT_FOR_CALLBACK, serdes, errorMapper });
}
