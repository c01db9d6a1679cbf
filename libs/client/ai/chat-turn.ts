import type { UIMessage } from 'ai';
import { isToolPart, type Part } from './chat-parts.js';
import { Answer, assistantMessageOf, withoutWithdrawn, type AnswerOptions } from './message.js';
import { PageAnswers } from './page-answers.js';
import type { TaskreelClient } from '../client.js';
import { isAfter } from '../transports/cursor.js';
import { isRefusal, toTaskreelError } from '../transports/errors.js';
import type { Connection } from '../transports/observation.js';
import { Scope } from '../transports/scope.js';
import type { TaskEvent } from '../transports/wire.js';

export type TurnClient = Pick<TaskreelClient, 'observe' | 'cancelTask' | 'submitAction'>;

/** Which task writes which message. */
export interface TurnStart extends AnswerOptions {
  taskId: string;
  messageId: string;
  /** The message that it answers. */
  after?: string;
  /** The log's last event when the page found the task. Nothing is shown before it, so no text is typed out again. */
  head?: string | null;
}

/** Each is the client's whole run of retries, so a Stop pressed offline still counts for a minute or so. */
const CANCEL_ROUNDS = 10;
const STOP_REASON = 'Stopped in the chat';
const UNSEEN = ['TASK_PROGRESS', 'TASK_MESSAGE'];
const ENDINGS = ['TASK_COMPLETED', 'TASK_FAILED', 'TASK_CANCELLED'];

/** One task that a chat follows. It is observed once, and its message can be shown any number of times. */
export class ChatTurn {
  readonly events: TaskEvent[] = [];
  readonly answers: PageAnswers;
  /** The questions that a stream has put to the page. */
  readonly asked = new Set<string>();
  /** How many of the events the chat's copy of the message stands for. */
  shownCount: number | undefined;
  /** How many of them have passed through the page's callbacks. */
  streamedCount = 0;
  /** The turn needs no stream until it has more events than this. */
  restingCount = -1;
  isStopped = false;
  connection: Connection = { state: 'closed' };
  /** Why the task cannot be observed any more. */
  failure: unknown;
  private folded: Answer;
  private cursor: string | undefined;
  private readonly scope = new Scope();

  constructor(
    readonly start: TurnStart,
    private readonly client: TurnClient,
    on: { change(): void; refusal(error: unknown): void; connection(connection: Connection): void },
  ) {
    this.folded = new Answer(start.taskId, start);
    this.answers = new PageAnswers(client, start.taskId, this.scope, on.refusal);
    const onConnection = (connection: Connection): void => {
      this.connection = connection;
      on.connection(connection);
    };
    const events = client.observe(start.taskId, { signal: this.scope.signal, onConnection });
    this.follow(events, on.change).catch((error: unknown) => {
      if (!this.scope.signal.aborted) this.failure = error;
      on.change();
    });
  }

  get answer(): Answer {
    return this.folded;
  }

  get hasCaughtUp(): boolean {
    return !this.start.head || !isAfter(this.start.head, this.cursor);
  }

  get hasEnded(): boolean {
    return ENDINGS.includes(this.events.at(-1)?.type ?? '');
  }

  /** While the page owes an answer, a replay would only call `onToolCall` again for a tool that is still running. */
  get wantsStream(): boolean {
    if (this.isStopped || this.restingCount === this.events.length) return false;
    return !this.answers.owed(this.folded).some(({ suspendId }) => this.asked.has(suspendId));
  }

  /** Only a stream calls `onToolCall`, so without one the task would wait for ever. */
  get needsStream(): boolean {
    const owed = this.answers.owed(this.folded);
    return this.wantsStream && owed.some(({ kind, suspendId }) => kind === 'output' && !this.asked.has(suspendId));
  }

  /** The message as it stands. After a Stop it is shown as cancelled, without waiting for the server to say so. */
  message(): UIMessage {
    const { taskId, messageId } = this.start;
    const stop: TaskEvent = {
      type: 'TASK_CANCELLED',
      taskId,
      eventId: '',
      createdAt: '',
      payload: { reason: STOP_REASON },
    };
    const message =
      this.isStopped && !this.hasEnded
        ? assistantMessageOf(taskId, [...this.events, stop], this.start)
        : this.folded.builder.message(taskId);
    const parts = message.parts.map((part): Part =>
      isToolPart(part) ? this.answers.applyTo(part, message.parts) : part,
    );
    return { ...message, id: messageId, parts };
  }

  async cancel(): Promise<void> {
    this.isStopped = true;
    for (let round = 0; round < CANCEL_ROUNDS; round++) {
      try {
        return void (await this.client.cancelTask(this.start.taskId, { reason: STOP_REASON }));
      } catch (error) {
        if (isRefusal(toTaskreelError(error))) return;
      }
    }
  }

  close(): void {
    this.scope.close();
  }

  private async follow(events: AsyncIterable<TaskEvent>, onChange: () => void): Promise<void> {
    for await (const event of events) {
      this.cursor = event.eventId;
      if (!UNSEEN.includes(event.type)) this.add(event);
      onChange();
    }
  }

  private add(event: TaskEvent): void {
    this.events.push(event);
    if (event.type !== 'TASK_OUTPUT_RESET') return void this.folded.read(event);
    this.folded = new Answer(this.start.taskId, this.start);
    for (const standing of withoutWithdrawn(this.events)) this.folded.read(standing);
  }
}
