import type { Connection, TaskEvent } from '../../libs/client/index.js';
import { CommandError, exitCodes } from '../command-error.js';
import { LiveDisplay } from './live-display.js';
import { printable, printableJson } from './terminal-text.js';
import { QuestionPrompt } from './question-prompt.js';
import { describeWait } from './task-reports.js';
import type { Session } from './gateway-session.js';

const SILENT_START_MS = 2000;

/**
 * Standard output gets only the result, or with --json the events, so that it can be piped: tokens, which a retry may
 * withdraw, go to standard error with everything else meant for a person.
 */
export async function follow({ client, json }: Session, taskId: string, lastEventId?: string): Promise<void> {
  // If standard output closes first, the process ends with this code. Zero would say that the task had completed.
  process.exitCode = exitCodes.brokenPipe;
  const display = new LiveDisplay(process.stderr);
  const interactive = !json && process.stdin.isTTY && process.stderr.isTTY;
  const prompt = interactive ? new QuestionPrompt(client, taskId, display, process.stdin) : undefined;
  const interrupt = new AbortController();
  process.on('SIGINT', () => {
    const message = `The task carries on; follow it with "taskreel tail ${taskId}" or end it with "taskreel cancel ${taskId}".`;
    interrupt.abort(new CommandError(message, { exitCode: exitCodes.interrupted }));
  });

  let lost = false;
  function onConnection({ state }: Connection): void {
    if (state === 'reconnecting' && !lost) display.note('The connection was lost; trying again.');
    lost = state === 'reconnecting';
  }

  function show(event: TaskEvent): void {
    display.show(event);
    prompt?.apply(event);
    if (event.type === 'TASK_SUSPENDED' && !prompt) {
      display.note(`Answer with: taskreel answer ${taskId} <${event.payload.allowedActions.join('|')}>`);
    }
  }

  // A task that has no worker, or is queued, would otherwise look like a command that hangs.
  async function explainSilence(): Promise<void> {
    const task = await client.getTask(taskId).catch(() => undefined);
    if (task?.status === 'ACCEPTED')
      for (const wait of task.waitingOn) display.note(`Waiting on ${describeWait(wait)}.`);
  }
  const silence = setTimeout(() => void explainSilence(), SILENT_START_MS);

  try {
    for await (const event of client.observe(taskId, { lastEventId, signal: interrupt.signal, onConnection })) {
      clearTimeout(silence);
      if (json) console.log(printableJson(event));
      else show(event);
    }
  } finally {
    clearTimeout(silence);
    prompt?.close();
    display.close();
  }

  // Asked for afresh, since a cursor at the terminal event yields no event at all.
  const { status, result, error } = await client.getTask(taskId);
  if (error && status === 'CANCELLED') {
    throw new CommandError(`The task was cancelled: ${printable(error.message)}`, { exitCode: exitCodes.cancelled });
  }
  if (error) throw new CommandError(printable(`The task failed with ${error.code}: ${error.message}`));
  process.exitCode = exitCodes.ok;
  if (!json) console.log(printableJson(result, 2));
}
