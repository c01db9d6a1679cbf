import { format } from 'node:util';
import type { DurableContextLogger, DurableLogData, DurableLogger, Level } from '../api/logger.js';
import { frameWithin } from './frame.js';
import type { ExecutionHost } from './host.js';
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

/** Writes to the worker's log. Plain objects among the arguments become fields, and the rest the message. */
function hostLogger(host: ExecutionHost, where: () => Record<string, unknown>): DurableLogger {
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
    host.log(level, { ...fields, ...where() }, format(...words));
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
