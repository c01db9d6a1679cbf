import { suspensionKind, type EventPayload } from '../../../protocol/events.js';
import { storedEvent } from '../../core/event.js';
import { checkChoice, checkName, checkOptions, isObject, refuse } from '../api/argument.js';
import { DurablePromise } from '../api/durable-promise.js';
import { timeoutToMs } from '../api/duration.js';
import { OperationSubType, type SuspendConfig, type SuspensionAnswer } from '../api/operation-config.js';
import { isStandardSchema, jsonSchemaOf } from '../api/schema.js';
import type { Reply } from '../replay/inbox.js';
import type { SuspensionRequest } from '../replay/journal.js';
import { Operation, type Finish } from '../replay/operation.js';
import { NONE, type OnCommit } from '../replay/recorder.js';
import type { Scope } from '../replay/scope.js';
import { toJson } from '../serdes/codec.js';
import { Answer } from './answer.js';

const OPTIONS = [
  'reasonCode',
  'allowedActions',
  'answeredBy',
  'kind',
  'interaction',
  'uiHints',
  'schemaVersion',
  'timeout',
  'payloadSchema',
];

/** The record outside the log comes first, so that no one can learn of a question or callback that cannot be answered. */
export function openSuspension(operation: Operation, request: SuspensionRequest, onCommit?: OnCommit): void {
  const { run } = operation;
  const events = request.question ? [storedEvent('TASK_SUSPENDED', request.question)] : NONE;
  operation.opening = run.host.journal.openSuspension(request).then(() => {
    operation.opening = undefined;
    operation.start({ target: request.id, dueAt: request.expiresAt }, 'now', onCommit, events);
  });
  run.track(operation.opening);
}

/** Call it once the start is in the log, which the input may have overtaken. */
export function finishOnReply(operation: Operation, read: (reply: Reply) => Finish | Promise<Finish>): void {
  const { inbox, sequencer } = operation.run;
  inbox.awaitReply(operation, (reply) => {
    const finish = operation.asCaller(() => read(reply));
    // The hold keeps a deadline that came after the reply from overtaking it.
    if (finish instanceof Promise) sequencer.hold(finish.then((fields) => operation.finish(fields)));
    else operation.finish(finish);
  });
}

export function suspend(
  scope: Scope,
  name: string | undefined,
  config: SuspendConfig,
): DurablePromise<SuspensionAnswer> {
  const { run } = scope;
  const what = name ? `question "${name}"` : 'a question';
  const content = readQuestion(config, what, run.host.limits.maxWriteBytes);
  const timeoutMs = scope.replays('SUSPENSION', name)
    ? undefined
    : timeoutToMs(config.timeout, `The timeout of ${what}`);
  const schema = config.payloadSchema;
  const answeredBy = config.answeredBy === 'operator' ? config.answeredBy : undefined;
  const shape = { type: 'SUSPENSION', subType: OperationSubType.SUSPENSION, name } as const;
  const answer = new Answer(run, what, isStandardSchema(schema) ? schema : undefined);
  const operation = new Operation<SuspensionAnswer>(scope, shape, { serdes: answer });
  const listen = (): void => {
    finishOnReply(operation, (reply) => answer.toFinish(reply));
    // The owner has written again in place of answering. An answer that came first still wins.
    if (config.answeredBy !== 'operator') run.inbox.whenSteered(() => operation.whenLive(withdraw));
  };
  const withdraw = (): void => run.track(run.host.journal.withdrawSuspension(operation.target ?? ''));
  if (operation.runnable && operation.record) listen();
  else {
    operation.whenLive(() => {
      if (!run.admitEvents(1)) return;
      const id = run.host.journal.idFor('question', operation.id);
      const expiresAt = timeoutMs === undefined ? undefined : run.clock.now() + timeoutMs;
      const expiry = expiresAt === undefined ? {} : { expiresAt: new Date(expiresAt).toISOString() };
      const question = { suspendId: id, ...content, ...expiry };
      const payloadSchema = isStandardSchema(schema) ? jsonSchemaOf(schema) : schema;
      openSuspension(
        operation,
        { operationId: operation.id, id, expiresAt, question, payloadSchema, answeredBy },
        listen,
      );
    });
  }
  if (!isStandardSchema(schema)) return operation.promise;

  return new DurablePromise(async () => answer.complete(await operation.promise));
}

function readQuestion(
  config: SuspendConfig,
  what: string,
  limitBytes: number,
): Omit<EventPayload<'TASK_SUSPENDED'>, 'suspendId'> {
  checkOptions(config, `The config of ${what}`, OPTIONS);
  const { kind = 'USER_ACTION_REQUIRED', reasonCode, allowedActions, schemaVersion = 1, uiHints, interaction } = config;
  checkChoice(kind, `The kind of ${what}`, suspensionKind.options);
  checkChoice(config.answeredBy, `answeredBy of ${what}`, ['owner', 'operator']);
  checkName(reasonCode, `The reasonCode of ${what}`);
  if (!Array.isArray(allowedActions) || allowedActions.length === 0) {
    refuse(`allowedActions of ${what}`, allowedActions, 'a list of at least one action');
  }
  for (const action of allowedActions) checkName(action, `An action of ${what}`);
  if (!Number.isSafeInteger(schemaVersion) || schemaVersion < 1) {
    refuse(`The schemaVersion of ${what}`, schemaVersion, 'a whole number of 1 or more');
  }
  if (
    config.payloadSchema !== undefined &&
    !isStandardSchema(config.payloadSchema) &&
    !isObject(config.payloadSchema)
  ) {
    refuse(`The payloadSchema of ${what}`, config.payloadSchema, 'a Standard Schema or a JSON Schema');
  }
  const content = { kind, reasonCode, allowedActions, schemaVersion, uiHints, interaction };
  // A copy through JSON is what clients will see, whatever the handler does to its objects later.
  const copy = JSON.parse(toJson(content, limitBytes, () => `The config of ${what} holds`) ?? '{}');
  for (const option of ['uiHints', 'interaction']) {
    if (option in copy && !isObject(copy[option])) refuse(`${option} of ${what}`, copy[option], 'an object');
  }
  // TaskBridge's clients refuse a new field in the event itself.
  if (config.answeredBy === 'operator') copy.uiHints = { ...copy.uiHints, answeredBy: 'operator' };
  return copy;
}
