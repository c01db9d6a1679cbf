import { format } from 'node:util';
import type { ExecutionHost } from '../replay/host.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- so that console, pino and winston all fit
type LogArguments = any;
type Level = 'debug' | 'info' | 'warn' | 'error';

export interface DurableLogData {
  /** The task's id, as is `executionArn`. */
  requestId: string;
  executionArn: string;
  tenantId?: string;
  operationId?: string;
  operationName?: string;
  attempt?: number;
  [key: string]: unknown;
}

export interface DurableLoggingContext {
  getDurableLogData: () => DurableLogData;
}

export interface DurableLogger {
  log?(level: Uppercase<Level>, ...params: LogArguments): void;
  error(...params: LogArguments): void;
  warn(...params: LogArguments): void;
  info(...params: LogArguments): void;
  debug(...params: LogArguments): void;
  configureDurableLoggingContext?(context: DurableLoggingContext): void;
}

export type DurableContextLogger<Logger extends DurableLogger = DurableLogger> = Pick<Logger, 'log' | Level>;

export interface LoggerConfig<Logger extends DurableLogger = DurableLogger> {
  customLogger?: Logger;
  /** Unless false, nothing is logged while a replay passes through code that has run before. */
  modeAware?: boolean;
}

/** Writes to the worker's log. Plain objects among the arguments become fields, and the rest the message. */
export function hostLogger(host: ExecutionHost, where: () => Record<string, unknown>): DurableLogger {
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

export function mutedWhile(muted: () => boolean, logger: DurableLogger): DurableContextLogger {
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
