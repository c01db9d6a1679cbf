import type { ErrorDetail } from '../../protocol/errors.js';

/** An error with its stack, its code and all its causes, much as Node prints one. */
export function errorText({ name, message, stack = '', code, data, cause, errors = [] }: ErrorDetail): string {
  const inner = (title: string, error: ErrorDetail): string => `${title} ${errorText(error)}`.replace(/^/gm, '  ');
  return [
    stack.includes(message) ? '' : `${name}: ${message}`,
    stack,
    code !== undefined && `Code: ${code}`,
    data,
    cause && inner('Caused by', cause),
    ...errors.map((error, index) => inner(`${index + 1}.`, error)),
  ]
    .filter(Boolean)
    .join('\n');
}
