/** The key of a note that holds one line which a step logged, as JSON. Only operators see it. */
export const LOG_NOTE = 'log';

export interface LogLine {
  level: 'info' | 'warn' | 'error';
  message: string;
}
