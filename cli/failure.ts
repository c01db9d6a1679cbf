import { inspect } from 'node:util';
import { SettingError } from '../libs/process/setting.js';
import { CommandError, exitCodes } from './command-error.js';

export interface Failure {
  message: string;
  exitCode: number;
}

/** One sentence for what the user can mend. Only a fault in a program, which has a built-in class, shows its stack. */
export function describeFailure(error: unknown): Failure {
  if (error instanceof CommandError) return { message: error.message, exitCode: error.exitCode };
  if (error instanceof SettingError) return { message: error.message, exitCode: exitCodes.usage };
  const plain =
    error instanceof Error &&
    ![TypeError, RangeError, ReferenceError, SyntaxError].some((kind) => error.constructor === kind);
  return { message: plain ? error.message : inspect(error), exitCode: exitCodes.failed };
}
