import { inspect } from 'node:util';
import { LOG_NOTE, type LogLine } from '../../core/checkpoint.js';
import { safeText } from '../../core/safe-text.js';
import type { Frame } from './frame.js';
import { NONE } from './recorder.js';

type RunningAttempt = NonNullable<Frame['attempt']>;

const MAX_LINE_LENGTH = 2000;
const MAX_ATTEMPT_LINES = 100;
/** Every claim reads the task's whole log, so lines must not make it long. */
const MAX_TASK_KIB = 256;

const lineCounts = new WeakMap<RunningAttempt, number>();

/** Keeps a line with its step's checkpoints. A line is never worth failing a task for, so past a limit it is left out. */
export function keepLine(attempt: RunningAttempt, level: LogLine['level'], words: string, data: unknown): void {
  const { id, run } = attempt.operation;
  const count = (lineCounts.get(attempt) ?? 0) + 1;
  if (attempt.ended || count > MAX_ATTEMPT_LINES + 1 || run.loggedBytes > MAX_TASK_KIB * 1024) return;
  lineCounts.set(attempt, count);

  const append = (line: LogLine): void => {
    const value = JSON.stringify(line);
    run.loggedBytes += Buffer.byteLength(value);
    run.recorder.append([{ kind: 'note', id, at: run.clock.now(), key: LOG_NOTE, value }], NONE, 'soon');
  };
  const sayFull = (limit: string): void =>
    append({ level: 'warn', message: `${limit}. Later lines are only in the worker's log.` });

  if (count > MAX_ATTEMPT_LINES) {
    sayFull(`This attempt has logged ${MAX_ATTEMPT_LINES} lines`);
  } else {
    const fields = data === undefined ? '' : inspect(data, { depth: 4, breakLength: Infinity, compact: true });
    append({ level, message: safeText([words, fields].filter(Boolean).join(' '), MAX_LINE_LENGTH) });
  }
  if (run.loggedBytes > MAX_TASK_KIB * 1024) sayFull(`This task has logged ${MAX_TASK_KIB} KiB`);
}
