import type { CreatedTask } from '../../libs/client/index.js';
import { CommandError, usageError } from '../command-error.js';
import { follow } from './follow.js';
import { oneLine } from './terminal-text.js';
import { chooseAction } from './question-prompt.js';
import type { Session } from './gateway-session.js';
import { openAttachment, parseObject, readInput, readPriority } from './task-input.js';

interface StartOptions {
  requestId?: string;
  detach?: boolean;
}

interface RunOptions extends StartOptions {
  input?: string;
  inputFile?: string;
  attach?: string[];
  metadata?: string;
  conversation?: string;
  tag?: string[];
  startAt?: string;
  priority?: string;
}

async function followOrDetach(session: Session, task: CreatedTask, { detach }: StartOptions): Promise<void> {
  if (detach) return session.print(task, task.taskId);
  if (!session.json) console.error(`Task ${task.taskId}${task.deduplicated ? ', started earlier' : ''}`);
  await follow(session, task.taskId);
}

export async function run(session: Session, taskType: string, options: RunOptions): Promise<void> {
  const task = await session.client.createTask({
    taskType,
    input: await readInput(options),
    attachments: await Promise.all((options.attach ?? []).map(openAttachment)),
    metadata: parseObject(options.metadata, '--metadata'),
    conversationId: options.conversation,
    tags: options.tag,
    startAt: options.startAt,
    priority: readPriority(options.priority),
    clientRequestId: options.requestId,
  });
  await followOrDetach(session, task, options);
}

export async function retry(
  session: Session,
  taskId: string,
  options: StartOptions & { fromStep?: string },
): Promise<void> {
  const task = await session.client.retryTask(taskId, {
    fromStep: options.fromStep,
    clientRequestId: options.requestId,
  });
  await followOrDetach(session, task, options);
}

export async function tail(session: Session, taskId: string, { after }: { after?: string }): Promise<void> {
  // `follow` reconnects for ever, so ask once first: a wrong --url then fails instead of hanging.
  await session.client.getTask(taskId);
  await follow(session, taskId, after);
}

export async function cancel(session: Session, taskId: string, { reason }: { reason?: string }): Promise<void> {
  const response = await session.client.cancelTask(taskId, { reason });
  session.print(
    response,
    response.status === 'ALREADY_TERMINAL' ? 'The task had already ended.' : 'Cancellation requested.',
  );
}

export async function answer(
  session: Session,
  taskId: string,
  typed: string,
  options: { question?: string; payload?: string },
): Promise<void> {
  const payload = parseObject(options.payload, '--payload');
  const { waitingOn } = await session.client.getTask(taskId);
  const open = waitingOn.flatMap((wait) => (wait.kind === 'question' ? [wait.question] : []));
  const [question, another] = open.filter(({ suspendId }) => suspendId === (options.question ?? suspendId));
  if (open.length === 0) throw new CommandError('The task has no open question.');
  if (!question || another) {
    const choices = open.map(({ suspendId, reasonCode }) => `${suspendId} (${reasonCode})`).join(', ');
    throw usageError(oneLine(`Choose an open question with --question: ${choices}.`));
  }
  const actionType = chooseAction(question, typed);
  const response = await session.client.submitAction(taskId, { suspendId: question.suspendId, actionType, payload });
  if (response.status === 'REJECTED_EXPIRED') throw new CommandError('The question has expired.');
  if (response.status === 'REJECTED_ALREADY_RESOLVED') throw new CommandError('Someone else answered first.');
  session.print(response, oneLine(`Answered: ${actionType}`));
}
