import type { UIMessage } from 'ai';
import type { TurnStart } from './chat-turn.js';
import { continuedMessage, type Conversation, type Found, type SendRequest, type TaskClient } from './conversation.js';
import { isUnfinished, tasksOf } from './message.js';
import type { TaskDetail } from '../transports/wire.js';

/** Kept in the task's metadata when it continues a message. */
interface Continuation {
  messageId: string;
  parts: number;
}

/** How far back a page looks for unfinished answers, and for the answer that a retry replaces. */
const LOOK_BACK = 10;

/** A chat whose messages the app keeps. Each request is a task that gets all of them. */
export class TaskConversation implements Conversation {
  readonly isAgent = false;
  private newestId: string | undefined;

  constructor(
    private readonly client: TaskClient,
    private readonly chatId: string,
    private readonly taskType: string,
    private readonly input: (request: SendRequest) => unknown,
  ) {}

  async send(request: SendRequest): Promise<TurnStart> {
    const { taskType, chatId: conversationId } = this;
    const continued = continuedMessage(request);
    const continues: Continuation | undefined = continued && { messageId: continued.id, parts: continued.parts.length };
    const after = request.messages.at(-1)?.id;
    const task = { taskType, input: this.input(request), conversationId, metadata: { continues, after } };
    const { taskId } = await this.client.createTask(task as never);
    return { taskId, messageId: continued?.id ?? taskId, earlier: continued?.parts, after, isPlain: true };
  }

  /** Only a failed answer can change without this page: someone may retry it. */
  async hasNews(messages: UIMessage[]): Promise<boolean> {
    const last = tasksOf(messages.at(-1)).at(-1);
    if (last?.status !== 'FAILED') return false;
    const [newest] = await this.list(1);
    return newest !== undefined && newest.taskId !== last.taskId && newest.taskId !== this.newestId;
  }

  async find(messages: UIMessage[], signal?: AbortSignal): Promise<Found> {
    const { client } = this;
    const listed = await this.list(LOOK_BACK, signal);
    const held = messages.flatMap(tasksOf);
    const newestId = listed[0]?.taskId;
    const isOpen = (taskId: string): boolean => held.some((task) => task.taskId === taskId && isUnfinished(task));
    const unanswered = messages.filter(({ role }, index) => role === 'user' && messages[index + 1]?.role === 'user');
    const mayBeMissing = (taskId: string): boolean =>
      unanswered.length > 0 && !held.some((task) => task.taskId === taskId);
    const ids = listed.map(({ taskId }) => taskId).filter((taskId) => isOpen(taskId) || mayBeMissing(taskId));

    const turns: TurnStart[] = [];
    const renamed = new Map<string, string>();
    // A page that was saved before its answer failed still holds that task as unfinished.
    const replaced = new Set<string | undefined>();
    for (const taskId of new Set(newestId ? [newestId, ...ids] : ids)) {
      if (replaced.has(taskId)) continue;
      const task = await client.getTask(taskId, { signal });
      if (task.taskType !== this.taskType) continue;
      const continues = task.metadata.continues as Continuation | undefined;
      const messageId = continues?.messageId ?? taskId;
      const isHeld = held.some((other) => other.taskId === taskId);
      const retried = isHeld ? undefined : await this.retriedMessage(task, messages, signal);
      const message = retried ?? messages.find(({ id }) => id === messageId);
      // A follow-up was sent, and the page left, before this answer began.
      const after = unanswered.find(({ id }) => id === task.metadata.after)?.id;
      const isSkipped = after !== undefined && !turns.some((turn) => turn.after === after);
      const isMissing = isSkipped || (taskId === newestId && lacksLastAnswer(messages, message, continues));
      const isWanted = isHeld ? isOpen(taskId) : (retried || isMissing) && task.status !== 'CANCELLED';
      // An older task that the chat does not hold was regenerated or edited away.
      if (!isWanted && !(taskId === newestId && isUnfinished(task))) continue;
      if (retried) {
        renamed.set(retried.id, messageId);
        replaced.add(tasksOf(retried).at(-1)?.taskId);
      }
      const earlier = message?.parts.slice(0, continues?.parts ?? 0);
      turns.unshift({ taskId, messageId, earlier, after, head: task.cursor, isPlain: true });
    }
    this.newestId = newestId;
    const merge = (current: UIMessage[]): UIMessage[] =>
      renamed.size === 0
        ? current
        : current.map((message) => ({ ...message, id: renamed.get(message.id) ?? message.id }));
    return { turns, merge };
  }

  private async list(limit: number, signal?: AbortSignal): Promise<Pick<TaskDetail, 'taskId' | 'status'>[]> {
    return (await this.client.listTasks({ conversationId: this.chatId, taskType: this.taskType, limit }, { signal }))
      .tasks;
  }

  /** The message of the task that this one retries, directly or through other retries. */
  private async retriedMessage(
    task: TaskDetail,
    messages: UIMessage[],
    signal?: AbortSignal,
  ): Promise<UIMessage | undefined> {
    let { retryOfTaskId: id } = task;
    for (let depth = 0; id && depth < LOOK_BACK; depth++) {
      const message = messages.find((message) => tasksOf(message).at(-1)?.taskId === id);
      if (message) return message;
      // A task in between may have been deleted.
      id = (await this.client.getTask(id, { signal }).catch(() => undefined))?.retryOfTaskId;
    }
    return undefined;
  }
}

function lacksLastAnswer(messages: UIMessage[], held: UIMessage | undefined, continues?: Continuation): boolean {
  const last = messages.at(-1);
  return held ? held === last && held.parts.length <= (continues?.parts ?? 0) : last?.role === 'user';
}
