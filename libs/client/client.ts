import type { CheckpointStore } from './view/checkpoint-store.js';
import { TaskFailedError, TaskreelError } from './transports/errors.js';
import { Gateway, segment, type GatewayOptions } from './transports/gateway.js';
import { Network, type NetworkOptions } from './transports/network.js';
import { Observation, type ObserveOptions } from './transports/observation.js';
import { creationBody, newKey, type Action, type CallOptions, type CreatedTask, type NewTask } from './requests.js';
import type { NewSchedule, ScheduleOptions } from './requests.js';
import { abortError } from './transports/scope.js';
import type { TaskId, TaskInput, TaskResult, TaskType } from './task-types.js';
import { emptyTaskView, reduceTask, type TaskView } from './view/task-view.js';
import { watch, type WatchOptions } from './view/watch.js';
import type * as Wire from './transports/wire.js';

/** The options of `TaskreelClient`. Only `baseUrl` is required. */
export interface ClientOptions extends GatewayOptions, NetworkOptions {
  /** Where `watch` and `useTask` keep what they have shown, to resume from it after a reload. Default: nowhere. */
  checkpoints?: CheckpointStore;
}

const conversationPath = (id: string): string => `/conversations/${segment('conversationId', id)}`;
const taskPath = (taskId: string): string => `/tasks/${segment('taskId', taskId)}`;
const typePath = (taskType: string): string => `/task-types/${segment('taskType', taskType)}`;
const schedulePath = (id: string): string => `/schedules/${segment('scheduleId', id)}`;
const bulkPath = (id: string): string => `/bulk-actions/${segment('bulkActionId', id)}`;

/**
 * `Tasks` is the type of a module of task definitions: `import type * as tasks`, then `TaskreelClient<typeof tasks>`.
 *
 * @example
 * ```ts
 * import { TaskreelClient } from 'taskreel/client';
 *
 * const client = new TaskreelClient({ baseUrl: 'http://127.0.0.1:8000' });
 * const { taskId } = await client.createTask({ taskType: 'greet', input: { name: 'Ada' } });
 * for await (const view of client.watch(taskId)) console.log(view.status, view.text);
 * ```
 */
export class TaskreelClient<Tasks = unknown> {
  private readonly gateway: Gateway;
  private readonly network: Network;
  private readonly checkpoints: CheckpointStore | undefined;

  constructor(options: ClientOptions) {
    this.gateway = new Gateway(options);
    this.network = new Network(this.gateway, options);
    this.checkpoints = options.checkpoints;
  }

  /**
   * Resolves once the task is stored, without waiting for it to run. A repeated `clientRequestId` gives the same task.
   */
  async createTask<Type extends TaskType<Tasks>>(
    task: NewTask<Type, TaskInput<Tasks, Type>>,
    { signal }: CallOptions = {},
  ): Promise<CreatedTask<TaskResult<Tasks, Type>>> {
    return this.gateway.call('/tasks', { body: creationBody(task), signal });
  }

  /** The task's status and progress, what it waits on, and its result or error. */
  async getTask(taskId: string, { signal }: CallOptions = {}): Promise<Wire.TaskDetail> {
    return this.gateway.call(taskPath(taskId), { signal });
  }

  /** One page, newest first, empty only at the end. Pass its `nextCursor` as `cursor` for the next. */
  async listTasks(query: Wire.ListTasksQuery = {}, { signal }: CallOptions = {}): Promise<Wire.ListTasksResponse> {
    // The gateway filters a bounded stretch of the list for each request, and may find nothing in it.
    for (let { cursor } = query; ;) {
      const page: Wire.ListTasksResponse = await this.gateway.call('/tasks', { query: { ...query, cursor }, signal });
      if (page.tasks.length > 0 || !page.nextCursor) return page;
      cursor = page.nextCursor;
    }
  }

  /** Asks the task to stop. It may still clean up after this resolves. */
  async cancelTask(
    taskId: string,
    { reason, signal }: CallOptions & { reason?: string } = {},
  ): Promise<Wire.CancelTaskResponse> {
    return this.gateway.call(`${taskPath(taskId)}/cancel`, { body: { reason }, signal });
  }

  /** Starts a new task that keeps the finished steps of an ended one, or those before `fromStep`. */
  async retryTask<Result>(
    taskId: TaskId<Result>,
    {
      fromStep,
      clientRequestId = newKey(),
      signal,
    }: CallOptions & { fromStep?: string; clientRequestId?: string } = {},
  ): Promise<CreatedTask<Result>> {
    return this.gateway.call(`${taskPath(taskId)}/retry`, { body: { clientRequestId, fromStep }, signal });
  }

  /** Answers a question. Check `status`: someone else may have answered first, or the question may have expired. */
  async submitAction(taskId: string, action: Action, { signal }: CallOptions = {}): Promise<Wire.ActionResponse> {
    const body = { ...action, clientActionId: action.clientActionId ?? newKey() };
    return this.gateway.call(`${taskPath(taskId)}/actions`, { body, signal });
  }

  /** The signal is kept until the task takes it with `ctx.waitForSignal`. */
  async sendSignal(
    taskId: string,
    name: string,
    payload?: unknown,
    { clientSignalId = newKey(), signal }: CallOptions & { clientSignalId?: string } = {},
  ): Promise<Wire.SignalResponse> {
    const path = `${taskPath(taskId)}/signals/${segment("A signal's name", name)}`;
    return this.gateway.call(path, { body: { clientSignalId, payload }, signal });
  }

  /** A short-lived token that can read this one task, and may stand in a URL as `access_token`. */
  async createTaskToken(
    taskId: string,
    { ttlSeconds, signal }: CallOptions & { ttlSeconds?: number } = {},
  ): Promise<Wire.TaskTokenResponse> {
    return this.gateway.call(`${taskPath(taskId)}/tokens`, { body: { ttlSeconds }, signal });
  }

  /** The caller's conversations with agents, the one with the latest turn first. */
  async listConversations(
    query: Wire.ConversationPageQuery = {},
    { signal }: CallOptions = {},
  ): Promise<Wire.ListConversationsResponse> {
    return this.gateway.call('/conversations', { query, signal });
  }

  /** The newest turns, oldest first, as the AI SDK's `UIMessage`s. Pass `nextCursor` as `cursor` for earlier ones. */
  async listMessages(
    conversationId: string,
    query: Wire.ConversationPageQuery = {},
    { signal }: CallOptions = {},
  ): Promise<Wire.ListMessagesResponse> {
    return this.gateway.call(`${conversationPath(conversationId)}/messages`, { query, signal });
  }

  /** Stops its unfinished turns, then erases its history and its turns' tasks. */
  async deleteConversation(
    conversationId: string,
    { ownerId, signal }: CallOptions & { ownerId?: string } = {},
  ): Promise<Wire.DeleteTasksResponse> {
    return this.gateway.call(conversationPath(conversationId), { method: 'DELETE', query: { ownerId }, signal });
  }

  /** The id of the conversation's newest unfinished task, if it has one. */
  async findActiveTask(
    conversationId: string,
    { ownerId, signal }: CallOptions & { ownerId?: string } = {},
  ): Promise<string | undefined> {
    const task = await this.findSession(conversationId, { ownerId }, signal);
    return task?.hasEnded ? undefined : task?.taskId;
  }

  /** The conversation's newest task, ended or not. It is cheap enough to poll. */
  findNewestTask(
    conversationId: string,
    { ownerId, signal }: CallOptions & { ownerId?: string } = {},
  ): Promise<{ taskId: string; hasEnded: boolean } | undefined> {
    return this.findSession(conversationId, { ownerId, pick: 'newest' }, signal);
  }

  private async findSession(
    conversationId: string,
    query: { ownerId?: string; pick?: 'newest' },
    signal?: AbortSignal,
  ): Promise<{ taskId: string; hasEnded: boolean } | undefined> {
    const path = `${conversationPath(conversationId)}/active-session`;
    try {
      const { sessionId, status } = await this.gateway.call<Wire.ActiveSessionResponse>(path, { query, signal });
      return { taskId: sessionId, hasEnded: status === 'completed' };
    } catch (error) {
      // This route's own 404 names the conversation. Any other means a wrong address.
      if (error instanceof TaskreelError && error.status === 404 && 'conversationId' in error.details) return undefined;
      throw error;
    }
  }

  /**
   * Creates the caller's schedule of this id, or replaces it.
   *
   * @example
   * ```ts
   * await client.putSchedule('digest', { taskType: 'digest', cron: '0 9 * * MON-FRI', timeZone: 'Europe/Paris' });
   * ```
   */
  async putSchedule<Type extends TaskType<Tasks>>(
    scheduleId: string,
    schedule: NewSchedule<Type, TaskInput<Tasks, Type>>,
    { signal }: CallOptions = {},
  ): Promise<Wire.Schedule> {
    return this.gateway.call(schedulePath(scheduleId), { method: 'PUT', body: schedule, signal });
  }

  /** With its next and last runs. */
  async getSchedule(scheduleId: string, { ownerId, signal }: ScheduleOptions = {}): Promise<Wire.Schedule> {
    return this.gateway.call(schedulePath(scheduleId), { query: { ownerId }, signal });
  }

  /** One page of the caller's schedules. An operator sees every owner's, and those declared in code. */
  async listSchedules(
    query: Wire.ListSchedulesQuery = {},
    { signal }: CallOptions = {},
  ): Promise<Wire.ListSchedulesResponse> {
    return this.gateway.call('/schedules', { query, signal });
  }

  /** Its ticks start no task until it is resumed, and are not made up for. */
  async pauseSchedule(scheduleId: string, { ownerId, signal }: ScheduleOptions = {}): Promise<Wire.Schedule> {
    return this.gateway.call(`${schedulePath(scheduleId)}/pause`, { query: { ownerId }, body: {}, signal });
  }

  /** The ticks that passed while it was paused never run. */
  async resumeSchedule(scheduleId: string, { ownerId, signal }: ScheduleOptions = {}): Promise<Wire.Schedule> {
    return this.gateway.call(`${schedulePath(scheduleId)}/resume`, { query: { ownerId }, body: {}, signal });
  }

  /** Starts its task now, even while it is paused. Throws `TASK_CONFLICT` where a tick would be skipped for overlap. */
  async runSchedule(
    scheduleId: string,
    { ownerId, clientRequestId = newKey(), signal }: ScheduleOptions & { clientRequestId?: string } = {},
  ): Promise<CreatedTask> {
    const body = { clientRequestId };
    return this.gateway.call(`${schedulePath(scheduleId)}/run`, { query: { ownerId }, body, signal });
  }

  /** The tasks that it has started are left alone. */
  async deleteSchedule(
    scheduleId: string,
    { ownerId, signal }: ScheduleOptions = {},
  ): Promise<Wire.DeleteScheduleResponse> {
    return this.gateway.call(schedulePath(scheduleId), { method: 'DELETE', query: { ownerId }, signal });
  }

  /** For operators. One page of the webhooks that have not been delivered, with why. */
  async listWebhookDeliveries(
    query: Wire.ListWebhookDeliveriesQuery = {},
    { signal }: CallOptions = {},
  ): Promise<Wire.ListWebhookDeliveriesResponse> {
    return this.gateway.call('/webhook-deliveries', { query, signal });
  }

  /** For operators. Sends an undelivered webhook now, under the same id. */
  async retryWebhookDelivery(webhookId: string, { signal }: CallOptions = {}): Promise<Wire.WebhookDelivery> {
    return this.gateway.call(`/webhook-deliveries/${segment('webhookId', webhookId)}/retry`, { body: {}, signal });
  }

  /** For operators. Every type that a worker has announced, with its versions, workers and backlog. */
  async listTaskTypes({ signal }: CallOptions = {}): Promise<Wire.TaskTypeInfo[]> {
    return (await this.gateway.call<Wire.ListTaskTypesResponse>('/task-types', { signal })).taskTypes;
  }

  /** For operators. One page of a task's steps and attempts. The first page also has its input. */
  async listOperations(
    taskId: string,
    { signal, ...query }: CallOptions & { offset?: number; limit?: number } = {},
  ): Promise<Wire.ListOperationsResponse> {
    return this.gateway.call(`${taskPath(taskId)}/operations`, { query, signal });
  }

  /** For operators. Puts an unfinished task on another version of its type. */
  async moveTask(taskId: string, version: string, { signal }: CallOptions = {}): Promise<Wire.MoveTaskResponse> {
    return this.gateway.call(`${taskPath(taskId)}/move`, { body: { version }, signal });
  }

  /** For operators. Erases a task in any state, and its children. */
  async deleteTask(taskId: string, { signal }: CallOptions = {}): Promise<Wire.DeleteTasksResponse> {
    return this.gateway.call(taskPath(taskId), { method: 'DELETE', signal });
  }

  /** For operators. New tasks of the type are accepted and wait. Those that have started go on. */
  async pauseTaskType(taskType: string, { signal }: CallOptions = {}): Promise<Wire.PauseResponse> {
    return this.gateway.call(`${typePath(taskType)}/pause`, { body: {}, signal });
  }

  /** For operators. Starts the tasks that waited. */
  async resumeTaskType(taskType: string, { signal }: CallOptions = {}): Promise<Wire.PauseResponse> {
    return this.gateway.call(`${typePath(taskType)}/resume`, { body: {}, signal });
  }

  /** For operators. The last hour by type: what ended, why it failed, what waits, and the tokens used. */
  async getOverview({ signal }: CallOptions = {}): Promise<Wire.OverviewResponse> {
    return this.gateway.call('/overview', { signal });
  }

  /**
   * For operators. Acts on every task that matches now, in the background. With `dryRun` it only counts them.
   *
   * @example
   * ```ts
   * await client.startBulkAction({ action: 'retry', filter: { errorCode: 'PROVIDER_DOWN' } });
   * ```
   */
  async startBulkAction(
    request: Omit<Wire.BulkActionRequest, 'clientRequestId'> & { clientRequestId?: string },
    { signal }: CallOptions = {},
  ): Promise<Wire.BulkAction> {
    const body = { ...request, clientRequestId: request.clientRequestId ?? newKey() };
    return this.gateway.call('/bulk-actions', { body, signal });
  }

  /** For operators. Its progress. */
  async getBulkAction(bulkActionId: string, { signal }: CallOptions = {}): Promise<Wire.BulkAction> {
    return this.gateway.call(bulkPath(bulkActionId), { signal });
  }

  /** For operators. The newest 50. */
  async listBulkActions({ signal }: CallOptions = {}): Promise<Wire.BulkAction[]> {
    return (await this.gateway.call<Wire.ListBulkActionsResponse>('/bulk-actions', { signal })).bulkActions;
  }

  /** For operators. One page of what became of each task. */
  async listBulkOutcomes(
    bulkActionId: string,
    { signal, ...query }: CallOptions & { offset?: number; limit?: number } = {},
  ): Promise<Wire.ListBulkOutcomesResponse> {
    return this.gateway.call(`${bulkPath(bulkActionId)}/outcomes`, { query, signal });
  }

  /** For operators. The few tasks under way are finished, and the rest are left alone. */
  async stopBulkAction(bulkActionId: string, { signal }: CallOptions = {}): Promise<Wire.BulkAction> {
    return this.gateway.call(`${bulkPath(bulkActionId)}/stop`, { body: {}, signal });
  }

  /** Every event once and in order, whatever the network does. Ends after the terminal event. */
  async *observe(taskId: string, options: ObserveOptions = {}): AsyncGenerator<Wire.TaskEvent, void> {
    for await (const events of new Observation(this.network, taskId, options).batches()) {
      for (const event of events) if (!options.signal?.aborted) yield event;
      if (options.signal?.aborted) throw options.signal.reason ?? abortError();
    }
  }

  /** The task's view each time it changes, starting from its checkpoint if there is one. The last is the ended task. */
  watch<Result>(taskId: TaskId<Result>, options: WatchOptions = {}): AsyncGenerator<TaskView<Result>, void> {
    return watch(this.network, this.checkpoints, taskId, options);
  }

  /** Waits as long as the task takes. Throws `TaskFailedError` if it fails or is cancelled. */
  async awaitResult<Result>(taskId: TaskId<Result>, options: WatchOptions = {}): Promise<Result> {
    const task = await this.getTask(taskId, options);
    let end: Pick<TaskView, 'result' | 'error'> = task;
    if (task.status === 'ACCEPTED' || task.status === 'RUNNING') {
      let last: Wire.TaskEvent | undefined;
      try {
        for await (last of this.observe(taskId, { ...options, lastEventId: task.cursor }));
      } catch (error) {
        // The server was put back to before the cursor, so the task is running that part again.
        if (error instanceof TaskreelError && error.code === 'CURSOR_GONE') return this.awaitResult(taskId, options);
        throw error;
      }
      end = last ? reduceTask(emptyTaskView, last) : await this.getTask(taskId, options);
    }
    if (end.error) throw new TaskFailedError(taskId, end.error);
    return end.result as Result;
  }

  /** Renews every connection now. A page does this by itself; in React Native, call it from `AppState` and NetInfo. */
  reconnect(): void {
    this.network.wake();
  }
}
