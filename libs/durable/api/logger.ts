// eslint-disable-next-line @typescript-eslint/no-explicit-any -- so that console, pino and winston all fit
type LogArguments = any;
export type Level = 'debug' | 'info' | 'warn' | 'error';

/** Says which task, operation and attempt a log line comes from. */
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

/** Lets a custom logger ask where the line that it is writing comes from. */
export interface DurableLoggingContext {
  getDurableLogData: () => DurableLogData;
}

/** What a `customLogger` of `ctx.configureLogger` must have. */
export interface DurableLogger {
  log?(level: Uppercase<Level>, ...params: LogArguments): void;
  error(...params: LogArguments): void;
  warn(...params: LogArguments): void;
  info(...params: LogArguments): void;
  debug(...params: LogArguments): void;
  configureDurableLoggingContext?(context: DurableLoggingContext): void;
}

/** The logging methods of `ctx.logger` and `step.logger`. */
export type DurableContextLogger<Logger extends DurableLogger = DurableLogger> = Pick<Logger, 'log' | Level>;

export interface LoggerConfig<Logger extends DurableLogger = DurableLogger> {
  customLogger?: Logger;
  /** Unless false, nothing is logged while a replay passes through code that has run before. */
  modeAware?: boolean;
}
