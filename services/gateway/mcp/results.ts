import { ProtocolError, ProtocolErrorCode, type CallToolResult } from '@modelcontextprotocol/server';
import type { DetailedTask, Task } from '@modelcontextprotocol/server/ext/tasks';
import { CANCEL_TOOL, CHECK_TOOL } from '../../../libs/core/index.js';
import type { EventPayload } from '../../../protocol/events.js';
import type { TaskDetail, TaskWait } from '../../../protocol/tasks.js';
import { isForOwner, titleOf, type Form } from './questions.js';

const POLL_INTERVAL_MS = 1000;
const MAX_TITLE_LENGTH = 200;
/** The task's code is at fault, so no other arguments would help. MCP keeps these apart from a tool's own errors. */
const SERVER_FAULTS = ['TOO_MANY_CRASHES', 'SERIALIZATION_ERROR', 'INVALID_USAGE'];

/** What is needed of a task to tell a host about it. */
export type Standing = Pick<TaskDetail, 'taskId' | 'status' | 'waitingOn' | 'progress' | 'result' | 'error'>;

export function toolError(text: string): CallToolResult {
  return { content: [{ type: 'text', text }], isError: true };
}

export function progressText({ progress, stage, message }: EventPayload<'TASK_PROGRESS'>): string {
  return [`${Math.round(progress)}%`, stage, message].filter(Boolean).join(': ');
}

type QuestionWait = Extract<TaskWait, { kind: 'question' }>;

/** A pause for changed code has the shape of a question, but ends by itself. */
function questionsOf({ waitingOn }: Standing): QuestionWait[] {
  return waitingOn.flatMap((wait) => (wait.kind === 'question' && wait.question.kind !== 'SYSTEM_PAUSED' ? wait : []));
}

function statusMessage(task: Standing): string {
  const { status, waitingOn, progress } = task;
  const asked = questionsOf(task);
  const wait = asked.find(isForOwner) ?? asked[0];
  if (wait) return questionText(wait);
  if (waitingOn.some(({ kind }) => kind === 'question' || kind === 'paused'))
    return 'Delayed. It will go on by itself.';
  if (waitingOn.some(({ kind }) => kind === 'worker')) return 'Waiting for a worker.';
  if (progress) return progressText(progress);
  return status === 'ACCEPTED' ? 'Waiting to start.' : 'Running.';
}

function questionText(wait: QuestionWait): string {
  const title = JSON.stringify(titleOf(wait.question).slice(0, MAX_TITLE_LENGTH));
  return isForOwner(wait)
    ? `Waiting for the user to answer ${title} in the app or the console.`
    : `Waiting for an operator to answer ${title}.`;
}

/** A tool's result for a task in any state. Throws if the task failed through a fault of the server. */
export function toolResult(task: Standing): CallToolResult {
  const { taskId, status, result, error } = task;
  if (status === 'COMPLETED') return completed(result);
  if (error && SERVER_FAULTS.includes(error.code)) {
    throw new ProtocolError(ProtocolErrorCode.InternalError, error.message, { code: error.code, taskId });
  }
  if (error) return { ...toolError(`${error.code}: ${error.message}`), structuredContent: { taskId, status, error } };

  const asks = questionsOf(task).length > 0;
  const text = [
    `Task ${taskId} has not ended, and goes on in the background.`,
    `Status: ${statusMessage(task)}`,
    ...(asks ? ['You cannot answer for them. Tell the user.'] : []),
    `Do not start it again. Call ${CHECK_TOOL} with this taskId to get its result, or ${CANCEL_TOOL} to stop it.`,
  ].join('\n');
  return {
    content: [{ type: 'text', text }],
    structuredContent: { taskId, status: asks ? 'input_required' : 'working', message: text },
  };
}

function completed(result: unknown = null): CallToolResult {
  const isObject = typeof result === 'object' && result !== null && !Array.isArray(result);
  return {
    content: [{ type: 'text', text: typeof result === 'string' ? result : JSON.stringify(result) }],
    structuredContent: isObject ? { ...result } : { result },
  };
}

/** `ttlMs` counts from creation, and a task is kept for as long as it runs, so there is none. */
export function handleOf(taskId: string, createdAt: string, lastUpdatedAt: string): Task {
  return { taskId, status: 'working', createdAt, lastUpdatedAt, ttlMs: null, pollIntervalMs: POLL_INTERVAL_MS };
}

/** The answer to `tasks/get`. */
export function detailedTask(task: TaskDetail, forms: ReadonlyMap<string, Form>): DetailedTask {
  const handle = handleOf(task.taskId, task.createdAt, task.updatedAt);
  const { status, error } = task;
  if (status === 'CANCELLED') return { ...handle, status: 'cancelled', statusMessage: error?.message };
  if (error && SERVER_FAULTS.includes(error.code)) {
    const fault = { code: ProtocolErrorCode.InternalError, message: error.message, data: { code: error.code } };
    return { ...handle, status: 'failed', statusMessage: error.message, error: fault };
  }
  if (status === 'COMPLETED' || status === 'FAILED')
    return { ...handle, status: 'completed', result: toolResult(task) };
  if (forms.size === 0) return { ...handle, status: 'working', statusMessage: statusMessage(task) };
  const requests = [...forms].map(([id, { params }]) => [id, { method: 'elicitation/create', params }] as const);
  return { ...handle, status: 'input_required', inputRequests: Object.fromEntries(requests) };
}
