import type { UIMessageChunk } from 'ai';
import type { ChunkWrite } from './chat-step.js';
import type { Question } from '../view/task-view.js';
import type { TaskEvent, TaskStatus } from '../transports/wire.js';

/** The data of a `data-question` part: a `ctx.suspend` of the task, kept up to date in the message. */
export interface ChatQuestion extends Question {
  taskId: string;
  state: 'open' | 'answered' | 'closed';
  /** Once answered. */
  actionType?: string;
}

/** The data of a `data-task` part, which says whose answer this is and whether it is whole. */
export interface ChatTask {
  taskId: string;
  status: TaskStatus;
}

type Output = Extract<TaskEvent, { type: 'TASK_OUTPUT' }>['payload'];
type Block = 'text' | 'reasoning';

/** Turns a task's events into the chunks of one message. The AI SDK throws on a delta outside its block; this never sends one. */
export class ChunkTranslator {
  private chunks: UIMessageChunk[] = [];
  private readonly openBlocks = new Map<string, { block: Block; id: string }>();
  /** The block that each output's plain text continues. */
  private readonly textIds = new Map<string, string>();
  private readonly questions = new Map<string, ChatQuestion>();
  private hasBegun = false;

  constructor(private readonly taskId: string) {}

  translate(events: readonly TaskEvent[]): UIMessageChunk[] {
    this.chunks = [];
    for (const event of events) this.read(event);
    if (this.hasBegun || this.chunks.length === 0) return this.chunks;
    this.hasBegun = true;
    return [this.taskPart('RUNNING'), ...this.chunks];
  }

  private read(event: TaskEvent): void {
    switch (event.type) {
      case 'TASK_OUTPUT':
        return this.readOutput(event.payload);
      case 'TASK_SUSPENDED':
        this.closeBlocks();
        return this.ask({ ...event.payload, taskId: event.taskId, state: 'open' });
      case 'TASK_ACTION_ACCEPTED':
        return this.settle(event.payload.suspendId, { state: 'answered', actionType: event.payload.actionType });
      case 'TASK_SUSPENSION_CLOSED':
        return this.settle(event.payload.suspendId, { state: 'closed' });
      case 'TASK_COMPLETED':
        return this.end('COMPLETED', { type: 'finish' });
      case 'TASK_CANCELLED':
        return this.end('CANCELLED', { type: 'abort', reason: event.payload.reason });
      case 'TASK_FAILED':
        return this.end('FAILED', { type: 'error', errorText: event.payload.message });
      default:
    }
  }

  private readOutput(output: Output): void {
    const key = `${output.outputId}/${output.name}`;
    if ('text' in output) {
      return this.delta({ type: 'text-delta', id: this.textIds.get(key) ?? key, delta: output.text });
    }
    const chunk = (output.data as Partial<ChunkWrite> | null)?.uiChunk;
    if (!chunk) return;

    switch (chunk.type) {
      case 'text-start':
      case 'reasoning-start':
      case 'text-end':
      case 'reasoning-end': {
        // Providers number their blocks from zero in every call.
        const id = `${key}/${chunk.id}`;
        const block = chunk.type.startsWith('text') ? 'text' : 'reasoning';
        if (chunk.type === 'text-start') this.textIds.set(key, id);
        if (chunk.type.endsWith('start')) this.openBlocks.set(block + id, { block, id });
        else if (!this.openBlocks.delete(block + id)) return;
        return void this.chunks.push({ ...chunk, id });
      }
      case 'text-delta':
      case 'reasoning-delta':
        return this.delta({ ...chunk, id: `${key}/${chunk.id}` });
      case 'finish-step':
        this.closeBlocks();
        return void this.chunks.push(chunk);
      default:
        this.chunks.push(chunk);
    }
  }

  private delta(chunk: Extract<UIMessageChunk, { delta: string }>): void {
    const { id } = chunk;
    const block = chunk.type === 'text-delta' ? 'text' : 'reasoning';
    if (!this.openBlocks.has(block + id)) this.chunks.push({ type: `${block}-start`, id });
    this.openBlocks.set(block + id, { block, id });
    // Every chunk is a render, so a replay joins what it can.
    const last = this.chunks[this.chunks.length - 1];
    if (last?.type === chunk.type && last.id === id && !chunk.providerMetadata) last.delta += chunk.delta;
    else this.chunks.push(chunk);
  }

  private ask(question: ChatQuestion): void {
    this.questions.set(question.suspendId, question);
    this.chunks.push({ type: 'data-question', id: question.suspendId, data: question });
  }

  private settle(suspendId: string, outcome: Pick<ChatQuestion, 'state' | 'actionType'>): void {
    const question = this.questions.get(suspendId);
    if (question?.state === 'open') this.ask({ ...question, ...outcome });
  }

  private closeBlocks(): void {
    for (const { block, id } of this.openBlocks.values()) this.chunks.push({ type: `${block}-end`, id });
    this.openBlocks.clear();
  }

  private end(status: TaskStatus, last: UIMessageChunk): void {
    this.closeBlocks();
    for (const suspendId of this.questions.keys()) this.settle(suspendId, { state: 'closed' });
    this.chunks.push(this.taskPart(status), last);
  }

  private taskPart(status: TaskStatus): UIMessageChunk {
    return { type: 'data-task', id: this.taskId, data: { taskId: this.taskId, status } satisfies ChatTask };
  }
}
