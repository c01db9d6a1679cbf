import { RELAYED_SIGNAL } from '../../core/input.js';
import { TAKEN_NOTE } from '../../core/long-tasks/signal-backlog.js';
import { checkName, checkOptions } from '../api/argument.js';
import type { DurablePromise } from '../api/durable-promise.js';
import { durationToMs, timeoutToMs, type Duration } from '../api/duration.js';
import { OperationSubType } from '../api/operation-config.js';
import { Operation } from '../replay/operation.js';
import { NONE } from '../replay/recorder.js';
import type { Scope } from '../replay/scope.js';

/** Calls `watch` with the due time, which is fixed when the operation first starts. */
function startTimed(
  operation: Operation,
  delayMs: number | undefined,
  target: string | undefined,
  watch: (dueAt: number | undefined) => void,
): void {
  if (!operation.runnable) return;
  if (operation.record) return watch(operation.record.start.dueAt);
  operation.whenLive(() => {
    const dueAt = delayMs === undefined ? undefined : operation.run.clock.now() + delayMs;
    operation.start({ dueAt, target }, 'now');
    watch(dueAt);
  });
}

export function wait(scope: Scope, name: string | undefined, duration: Duration): DurablePromise<void> {
  const delayMs = scope.replays('WAIT', name)
    ? 0
    : durationToMs(duration, `The duration of ${name ? `wait "${name}"` : 'a wait'}`);
  const operation = new Operation<void>(scope, { type: 'WAIT', subType: OperationSubType.WAIT, name }, {});
  startTimed(operation, delayMs, undefined, (dueAt = 0) => {
    scope.run.agenda.add(dueAt, operation, () => operation.finish({ status: 'SUCCEEDED' }));
  });
  return operation.promise;
}

export function waitForSignal(
  scope: Scope,
  name: string,
  config: { timeout?: Duration } = {},
  relayed?: true,
): DurablePromise<unknown> {
  checkName(name, "A signal's name");
  checkOptions(config, `waitForSignal "${name}"`, ['timeout']);
  const timeoutMs = scope.replays('SIGNAL', name)
    ? undefined
    : timeoutToMs(config.timeout, `The timeout of signal "${name}"`);
  const { agenda, clock, history, inbox, recorder } = scope.run;
  const subType = relayed ? RELAYED_SIGNAL : OperationSubType.SIGNAL;
  const operation = new Operation(scope, { type: 'SIGNAL', subType, name }, {});
  const takenBefore = history.note(operation.id, TAKEN_NOTE);
  if (takenBefore !== undefined && !relayed) inbox.noteTaker(takenBefore, operation);
  startTimed(operation, timeoutMs, name, (dueAt) => {
    inbox.awaitSignal({ name, relayed }, operation, ({ id, payload }) => {
      if (!relayed) inbox.noteTaker(id, operation);
      recorder.together(() => {
        recorder.append([{ kind: 'note', id: operation.id, at: clock.now(), key: TAKEN_NOTE, value: id }], NONE, 'now');
        operation.finish({ status: 'SUCCEEDED', value: JSON.stringify(payload) });
      });
    });
    if (dueAt === undefined) return;
    const error = { name: 'SignalTimeoutError', message: `No signal "${name}" came in time.` };
    agenda.add(dueAt, operation, () => operation.finish({ status: 'TIMED_OUT', error }));
  });
  return operation.promise;
}
