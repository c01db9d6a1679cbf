import { frameWithin } from './frame.js';
import { hostLogger, mutedWhile, type DurableContextLogger, type DurableLogData } from '../api/logger.js';
import type { Scope } from './scope.js';

function place(fallback: Scope): Pick<DurableLogData, 'operationId' | 'operationName' | 'attempt'> {
  const { scope, attempt } = frameWithin(fallback) ?? { scope: fallback };
  if (!attempt) return { operationId: scope.child?.id, operationName: scope.child?.name };
  return { operationId: attempt.operation.id, operationName: attempt.operation.shape.name, attempt: attempt.attempt };
}

export function logDataOf(scope: Scope): DurableLogData {
  const { id } = scope.run.host.task;
  return { requestId: id, executionArn: id, ...place(scope) };
}

export function loggerOf(scope: Scope): DurableContextLogger {
  const { run } = scope;
  const muted = (): boolean => !scope.settings.logsReplays && run.sequencer.repeating && !frameWithin(scope)?.attempt;
  return mutedWhile(muted, scope.settings.logger ?? hostLogger(run.host, () => place(scope)));
}
