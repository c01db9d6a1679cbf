import { randomUUID } from 'node:crypto';
import { specTypeSchemas, type InputResponses } from '@modelcontextprotocol/server';
import type { DetailedTask, Task } from '@modelcontextprotocol/server/ext/tasks';
import type { FastifyRequest } from 'fastify';
import { hashOf, taskIdFor, type StoredEvent, type TaskRecord } from '../../../libs/core/index.js';
import { createTask } from '../../../libs/lifecycle/index.js';
import type { EventPayload } from '../../../protocol/events.js';
import { taskNotFound, validationError } from '../http-error.js';
import { isoTime } from '../iso-time.js';
import type { RouteContext } from '../route-context.js';
import { admit, countCreation } from '../routes/creation.js';
import { requestCancellation, submitAction } from '../routes/inputs.js';
import { detailOf } from '../routes/reading.js';
import { actionOf, formsOf } from './questions.js';
import { detailedTask, handleOf, type Standing } from './results.js';

/** Marks the tasks that a tool started. A model reaches no others, though the same owner has them. */
const REQUEST_ID_PREFIX = 'mcp:';

export interface ToolCall {
  taskType: string;
  input: unknown;
  /** A repeat with the same key gives the same task. */
  idempotencyKey: string | undefined;
}

type OnProgress = (progress: EventPayload<'TASK_PROGRESS'>) => void;
type EndWait = ReturnType<RouteContext['streams']['waitForEnd']>;

/** What one request to `/mcp` can do to tasks. Everything goes through the checks of the HTTP API's own routes. */
export class CallerTasks {
  constructor(
    private readonly context: RouteContext,
    private readonly request: FastifyRequest,
  ) {}

  async start(call: ToolCall): Promise<Task> {
    const { task } = await this.#create(await this.#admit(call));
    return handleOf(task.id, isoTime(task.createdAt), isoTime(task.createdAt));
  }

  /** Starts a task, and waits until it ends or asks something, or `--mcp-wait` has passed. */
  async startAndWait(call: ToolCall, onProgress: OnProgress): Promise<Standing> {
    const creation = await this.#admit(call);
    const taskId = taskIdFor(creation.ownerId, creation.clientRequestId);
    const wait = this.context.streams.waitForEnd(this.request, taskId, 'events');
    try {
      const { task, created } = await this.#create(creation);
      await this.#follow(wait, task, { created, known: [], onProgress });
      // The task is accepted, so a failure to read it must not hide its id.
      const unread: Standing = { taskId: task.id, status: 'ACCEPTED', waitingOn: [] };
      return await detailOf(this.context, this.request, task).catch(() => unread);
    } finally {
      wait.close();
    }
  }

  /** It waits through a question that is already open, or a model would check in a tight loop while a person thinks. */
  async wait(taskId: string, onProgress: OnProgress): Promise<Standing> {
    const task = await this.#load(taskId);
    const before = await detailOf(this.context, this.request, task);
    if (before.endedAt) return before;
    const known = before.waitingOn.flatMap((wait) => (wait.kind === 'question' ? wait.question.suspendId : []));
    const wait = this.context.streams.waitForEnd(this.request, task.id, 'events');
    try {
      await this.#follow(wait, task, { created: false, known, onProgress });
    } finally {
      wait.close();
    }
    return detailOf(this.context, this.request, await this.#load(taskId));
  }

  async describe(taskId: string, showsForms: boolean): Promise<DetailedTask> {
    const task = await this.#load(taskId);
    const detail = await detailOf(this.context, this.request, task);
    return detailedTask(detail, showsForms ? await formsOf(this.context.store, task, detail) : new Map());
  }

  /** A response to anything but an open form is ignored, as the extension asks: it may have been answered elsewhere. */
  async answer(taskId: string, responses: InputResponses): Promise<void> {
    const task = await this.#load(taskId);
    const forms = await formsOf(this.context.store, task, await detailOf(this.context, this.request, task));
    for (const [suspendId, form] of forms) {
      if (!Object.hasOwn(responses, suspendId)) continue;
      const response = specTypeSchemas.ElicitResult['~standard'].validate(responses[suspendId]);
      if (response.issues) {
        throw validationError([
          { path: `inputResponses.${suspendId}`, message: 'is not the result of an elicitation' },
        ]);
      }
      const action = actionOf(form, response.value);
      if (!action) continue;
      await submitAction(this.context, this.request, task, { clientActionId: randomUUID(), suspendId, ...action });
    }
  }

  /** False if the task had already ended. */
  async cancel(taskId: string): Promise<boolean> {
    const { status } = await requestCancellation(this.context, this.request, await this.#load(taskId), {});
    return status === 'CANCELLATION_REQUESTED';
  }

  #admit({ taskType, input, idempotencyKey }: ToolCall): ReturnType<typeof admit> {
    const clientRequestId = REQUEST_ID_PREFIX + (idempotencyKey === undefined ? randomUUID() : hashOf(idempotencyKey));
    return admit(this.context, this.request, { clientRequestId, taskType, input });
  }

  async #create(creation: Parameters<typeof createTask>[1]): ReturnType<typeof createTask> {
    const accepted = await createTask(this.context.store, creation);
    countCreation(this.context, this.request, accepted);
    return accepted;
  }

  async #load(taskId: string): Promise<TaskRecord> {
    const task = await this.context.access.loadTask(this.request, taskId);
    if (!task.clientRequestId.startsWith(REQUEST_ID_PREFIX)) throw taskNotFound();
    return task;
  }

  async #follow(
    wait: EndWait,
    task: TaskRecord,
    { created, known, onProgress }: { created: boolean; known: string[]; onProgress: OnProgress },
  ): Promise<void> {
    const onEvent = ({ type, payload }: StoredEvent): void => {
      if (type === 'TASK_PROGRESS') onProgress(JSON.parse(payload));
      if (type === 'TASK_SUSPENDED' && !known.includes(JSON.parse(payload).suspendId)) wait.close();
    };
    await wait.ended(task, { timeoutMs: this.context.settings.mcpWaitMs, created, onEvent });
  }
}
