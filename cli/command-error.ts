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
