import { inspect } from 'node:util';
import { SettingError } from '../libs/process/setting.js';

export const exitCodes = {
  ok: 0,
  /** The task failed, or the command could not do its work. */
  failed: 1,
  /** A flag, setting, argument or input is wrong. */
  usage: 2,
  cancelled: 3,
  notFound: 4,
  unauthorized: 5,
  unreachable: 6,
  interrupted: 130,
  /** The reader of standard output left before the task's outcome was known. */
  brokenPipe: 141,
};

/** A failure that the user can mend. It is printed as its message alone, with no stack trace. */
export class CommandError extends Error {
  override readonly name = 'CommandError';
  readonly exitCode: number;

  constructor(message: string, options: ErrorOptions & { exitCode?: number } = {}) {
    super(message, options);
    this.exitCode = options.exitCode ?? exitCodes.failed;
  }
}

export function usageError(message: string): CommandError {
  return new CommandError(message, { exitCode: exitCodes.usage });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

export interface Failure {
  message: string;
  exitCode: number;
}

/** What to print for an error: its message, or its whole stack if it is a TypeError or the like, which means a bug. */
export function describeFailure(error: unknown): Failure {
  if (error instanceof CommandError) return { message: error.message, exitCode: error.exitCode };
  if (error instanceof SettingError) return { message: error.message, exitCode: exitCodes.usage };
  const plain =
    error instanceof Error &&
    ![TypeError, RangeError, ReferenceError, SyntaxError].some((kind) => error.constructor === kind);
  return { message: plain ? error.message : inspect(error), exitCode: exitCodes.failed };
}
