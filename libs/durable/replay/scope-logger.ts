import { format } from 'node:util';
import type { DurableContextLogger, DurableLogData, DurableLogger, Level } from '../api/logger.js';
import { frameWithin, type Frame } from './frame.js';
import { keepLine } from './kept-lines.js';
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

/** `attempt` is given for a step's own logger, which an event listener may call from outside the step's frame. */
export function loggerOf(scope: Scope, attempt?: Frame['attempt']): DurableContextLogger {
  const { run } = scope;
  const muted = (): boolean => !scope.settings.logsReplays && run.sequencer.repeating && !frameWithin(scope)?.attempt;
  return mutedWhile(muted, scope.settings.logger ?? hostLogger(scope, attempt));
}

/**
 * Writes to the worker's log, and keeps a step's lines. Plain objects among the arguments become fields, and the rest the
 * message. A custom logger's lines are not kept: it may hide fields that we would not know to.
 */
function hostLogger(scope: Scope, own: Frame['attempt']): DurableLogger {
  const write = (level: Level, params: unknown[]): void => {
    const fields: Record<string, unknown> = {};
    const formatted = typeof params[0] === 'string' && /%[sdifjoO]/.test(params[0]);
    const words = params.flatMap((param) => {
      if (param instanceof Error) fields.err ??= param;
      if (formatted) return [param];
      if (param instanceof Error) return [param.message];
      if (!param || Object.getPrototypeOf(param) !== Object.prototype) return [param];
      fields.data = { ...(fields.data as object | undefined), ...param };
      return [];
    });
    const message = format(...words);
    scope.run.host.log(level, { ...fields, ...place(scope) }, message);
    const attempt = own ?? frameWithin(scope)?.attempt;
    if (attempt && level !== 'debug') keepLine(attempt, level, message, fields.data);
  };
  return {
    log: (level, ...params) => write(LEVELS.find((known) => known === level.toLowerCase()) ?? 'info', params),
    debug: (...params) => write('debug', params),
    info: (...params) => write('info', params),
    warn: (...params) => write('warn', params),
    error: (...params) => write('error', params),
  };
}

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;

function mutedWhile(muted: () => boolean, logger: DurableLogger): DurableContextLogger {
  const method =
    (name: Level | 'log') =>
    (...params: unknown[]): void => {
      if (!muted()) Reflect.apply(logger[name] as () => void, logger, params);
    };
  return {
    ...(logger.log && { log: method('log') }),
    debug: method('debug'),
    info: method('info'),
    warn: method('warn'),
    error: method('error'),
  };
}
