import type { FinishReason, UIMessage } from 'ai';
import {
  hasResult,
  isRecord,
  isToolPart,
  MessageBuilder,
  toolNameOf,
  type Chunk,
  type Part,
  type ToolPart,
} from './chat-parts.js';
import type { ChunkPiece, ChunkWrite } from './chat-step.js';
import type { TaskEvent, TaskStatus } from '../transports/wire.js';
import type { Question } from '../view/task-view.js';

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
  /** Why it failed. */
  error?: string;
}

/** An open question that a tool's part stands for: its approval, or the call of a tool that the page runs. */
export interface ToolQuestion {
  kind: 'approval' | 'output';
  suspendId: string;
  part: ToolPart;
  isForOperator: boolean;
}

export interface AnswerOptions {
  /** What the message held before this task, if the task continues it. */
  earlier?: readonly Part[];
  /** For a task that is no agent: every question is a `data-question` part, and open calls are left to the page. */
  isPlain?: boolean;
}

type Output = Extract<TaskEvent, { type: 'TASK_OUTPUT' }>['payload'];
type BlockChunk = Extract<Chunk, { type: `${'text' | 'reasoning'}-${'start' | 'delta' | 'end'}` }>;

interface Block {
  kind: 'text' | 'reasoning';
  id: string;
  output: string;
  /** Plain text that a step wrote. No chunk will end it. */
  isImplied: boolean;
}

const TOOL_QUESTIONS = new Map<string, ToolQuestion['kind']>([
  ['approval_required', 'approval'],
  ['tool_call', 'output'],
]);

/** The message that a page holds after following these events of a task, from its first. */
export function assistantMessageOf(taskId: string, events: readonly TaskEvent[], options?: AnswerOptions): UIMessage {
  const answer = new Answer(taskId, options);
  for (const event of withTextJoined(withoutWithdrawn(events))) answer.read(event);
  return answer.builder.message(taskId);
}

/** A row of one output's tokens builds the same message as one event with all their text, at a fraction of the cost. */
function withTextJoined(events: readonly TaskEvent[]): TaskEvent[] {
  const joined: TaskEvent[] = [];
  let row: Extract<Output, { text: string }> | undefined;
  for (const event of events) {
    if (event.type !== 'TASK_OUTPUT' || !('text' in event.payload)) {
      row = undefined;
      joined.push(event);
    } else if (row?.outputId === event.payload.outputId && row.name === event.payload.name) {
      row.text += event.payload.text;
    } else {
      row = { ...event.payload };
      joined.push({ ...event, payload: row });
    }
  }
  return joined;
}

/** The tasks that wrote a message, oldest first. */
export function tasksOf(message: UIMessage | undefined): ChatTask[] {
  return message?.parts.flatMap((part) => (part.type === 'data-task' ? [part.data as ChatTask] : [])) ?? [];
}

export const isUnfinished = ({ status }: { status: TaskStatus }): boolean =>
  status === 'ACCEPTED' || status === 'RUNNING';

/** Whether a write is a chunk, or a piece of one, rather than text or a task's own JSON. */
export function isChatWrite(output: Output): boolean {
  return 'data' in output && isRecord(output.data) && ('uiChunk' in output.data || 'uiChunkPiece' in output.data);
}

/** A tool's progress outlasts its attempt: what the tool says next replaces it, so no message need start over. */
export function canBeWithdrawn(output: Output): boolean {
  const chunk = 'data' in output && isRecord(output.data) ? output.data.uiChunk : undefined;
  return !(isRecord(chunk) && chunk.preliminary === true);
}

export function withoutWithdrawn(events: readonly TaskEvent[]): TaskEvent[] {
  const lastResets = new Map<string, number>();
  events.forEach(({ type, payload }, index) => type === 'TASK_OUTPUT_RESET' && lastResets.set(payload.outputId, index));
  return events.filter(
    ({ type, payload }, index) =>
      type !== 'TASK_OUTPUT' || index > (lastResets.get(payload.outputId) ?? -1) || !canBeWithdrawn(payload),
  );
}

/** Turns a task's events into the chunks of one message, and never into one that the AI SDK would throw on. */
export class Answer {
  readonly builder: MessageBuilder;
  readonly toolQuestions = new Map<string, ToolQuestion>();
  private task: ChatTask;
  private chunks: Chunk[] = [];
  private readonly questions = new Map<string, ChatQuestion>();
  /** Open blocks, by output, kind and the id that the provider gave. */
  private readonly blocks = new Map<string, Block>();
  /** The provider's id of the block that each output's plain text continues. */
  private readonly textIds = new Map<string, string>();
  /** The outputs whose model call has not finished. */
  private readonly inStep = new Set<string>();
  private readonly pieces = new Map<string, string>();
  private finishReason: FinishReason | undefined;

  constructor(
    taskId: string,
    private readonly options: AnswerOptions = {},
  ) {
    this.builder = new MessageBuilder(options.earlier);
    this.task = { taskId, status: 'ACCEPTED' };
    this.builder.add(this.taskChunk());
  }

  /** The `data-task` part as it stands. It comes before all other chunks, and `read` gives it only at the end. */
  taskChunk(): Chunk {
    return { type: 'data-task', id: this.task.taskId, data: this.task };
  }

  /** Nothing more can happen until the page answers. This is where the AI SDK's own stream ends. */
  waitsForPage(): boolean {
    const questions = [...this.toolQuestions.values()];
    if (questions.every(({ isForOperator }) => isForOperator)) return false;
    return this.openCalls().every((call) => call.providerExecuted || questions.some(({ part }) => part === call));
  }

  isInBlock(): boolean {
    return this.blocks.size > 0;
  }

  finishChunk(): Chunk {
    return { type: 'finish', finishReason: this.finishReason };
  }

  read(event: TaskEvent): Chunk[] {
    this.chunks = [];
    if (this.task.status === 'ACCEPTED') {
      this.task = { ...this.task, status: 'RUNNING' };
      this.builder.add(this.taskChunk());
    }
    switch (event.type) {
      case 'TASK_OUTPUT':
        this.readOutput(event.payload);
        break;
      case 'TASK_SUSPENDED':
        this.closeBlocks(({ isImplied }) => isImplied);
        this.ask(event.payload);
        break;
      case 'TASK_ACTION_ACCEPTED':
        this.settle(event.payload.suspendId, event.payload.actionType);
        break;
      case 'TASK_SUSPENSION_CLOSED':
        this.settle(event.payload.suspendId);
        break;
      case 'TASK_COMPLETED':
        this.end({ status: 'COMPLETED' });
        this.emit(this.finishChunk());
        break;
      case 'TASK_CANCELLED':
        this.end({ status: 'CANCELLED' });
        this.emit({ type: 'abort', reason: event.payload.reason });
        break;
      case 'TASK_FAILED':
        this.end({ status: 'FAILED', error: event.payload.message });
        this.emit({ type: 'error', errorText: event.payload.message });
        break;
      default:
    }
    return this.chunks;
  }

  private emit(chunk: Chunk): void {
    if (this.builder.add(chunk)) this.chunks.push({ ...chunk });
  }

  private readOutput(payload: Output): void {
    const output = `${payload.outputId}/${payload.name}`;
    if ('text' in payload) {
      return this.readBlock(output, {
        type: 'text-delta',
        id: this.textIds.get(output) ?? output,
        delta: payload.text,
      });
    }
    const chunk = this.chunkIn(output, payload.data);
    if (!chunk) return;
    switch (chunk.type) {
      case 'text-start':
      case 'text-delta':
      case 'text-end':
      case 'reasoning-start':
      case 'reasoning-delta':
      case 'reasoning-end':
        return this.readBlock(output, chunk);
      case 'start-step':
        // The AI SDK looks for a half-streamed call only in the last step, so a parallel step must not begin another.
        if (this.inStep.size === 0 || !this.openCalls().some(({ state }) => state === 'input-streaming'))
          this.emit(chunk);
        return void this.inStep.add(output);
      case 'finish-step':
        this.inStep.delete(output);
        this.closeBlocks((block) => block.output === output);
        // In version 6 this chunk ends every block, those of parallel steps too.
        if (this.blocks.size === 0) this.emit(chunk);
        return;
      case 'start':
      case 'finish':
        // They frame one model call here. The message starts and ends with the task.
        if (chunk.type === 'finish') this.finishReason = chunk.finishReason;
        if (chunk.messageMetadata != null)
          this.emit({ type: 'message-metadata', messageMetadata: chunk.messageMetadata });
        return;
      case 'tool-output-denied':
        return this.deny(this.builder.call(chunk.toolCallId), 'reason' in chunk ? String(chunk.reason) : undefined);
      default:
        this.emit(chunk);
    }
  }

  private chunkIn(output: string, data: unknown): Chunk | undefined {
    if (!isRecord(data)) return undefined;
    const { uiChunkPiece, isLast } = data as Partial<ChunkPiece>;
    let { uiChunk } = data as Partial<ChunkWrite>;
    if (typeof uiChunkPiece === 'string') {
      const json = (this.pieces.get(output) ?? '') + uiChunkPiece;
      this.pieces.set(output, isLast ? '' : json);
      if (isLast) uiChunk = parsed(json) as ChunkWrite['uiChunk'];
    }
    return typeof uiChunk?.type === 'string' ? uiChunk : undefined;
  }

  private readBlock(output: string, chunk: BlockChunk): void {
    const kind = chunk.type.startsWith('text') ? 'text' : 'reasoning';
    const key = `${output}/${kind}/${chunk.id}`;
    const isStart = chunk.type.endsWith('start');
    const isEnd = chunk.type.endsWith('end');
    let block = this.blocks.get(key);
    if (!block && isEnd) return;
    if (!block) {
      // Providers number their blocks from zero in every call, so parallel steps may use the same id.
      const isTaken = [...this.blocks.values()].some((other) => other.kind === kind && other.id === chunk.id);
      block = { kind, id: isTaken ? key : chunk.id, output, isImplied: !isStart };
      this.blocks.set(key, block);
      if (!isStart) this.emit({ type: `${kind}-start`, id: block.id });
    }
    if (chunk.type === 'text-start') this.textIds.set(output, chunk.id);
    if (isEnd) this.blocks.delete(key);
    this.emit({ ...chunk, id: block.id });
  }

  private closeBlocks(isChosen: (block: Block) => boolean): void {
    for (const [key, block] of this.blocks) {
      if (!isChosen(block)) continue;
      this.blocks.delete(key);
      this.emit({ type: `${block.kind}-end`, id: block.id });
    }
  }

  private ask(question: Question): void {
    const { suspendId, reasonCode, interaction, uiHints } = question;
    const kind = this.options.isPlain ? undefined : TOOL_QUESTIONS.get(reasonCode);
    const part = this.builder.call(interaction?.toolCallId);
    if (!kind || !part || interaction?.toolName !== toolNameOf(part) || interaction.parentToolCallId !== undefined) {
      return this.show({ ...question, taskId: this.task.taskId, state: 'open' });
    }
    const isForOperator = uiHints?.answeredBy === 'operator';
    this.toolQuestions.set(suspendId, { kind, suspendId, part, isForOperator });
    if (kind === 'output') return;
    const approvalDescriptor = isForOperator ? { answeredBy: 'operator' } : undefined;
    this.emit({
      type: 'tool-approval-request',
      approvalId: suspendId,
      toolCallId: part.toolCallId,
      approvalDescriptor,
    });
  }

  private show(question: ChatQuestion): void {
    this.questions.set(question.suspendId, question);
    this.emit({ type: 'data-question', id: question.suspendId, data: question });
  }

  /** With no action, the question was closed unanswered. */
  private settle(suspendId: string, actionType?: string): void {
    const question = this.questions.get(suspendId);
    if (question?.state === 'open') {
      this.show(actionType ? { ...question, state: 'answered', actionType } : { ...question, state: 'closed' });
    }
    if (this.toolQuestions.get(suspendId)?.part.state === 'approval-requested') {
      this.emit({ type: 'tool-approval-response', approvalId: suspendId, approved: actionType === 'approve' });
    }
    this.toolQuestions.delete(suspendId);
  }

  private deny(part: ToolPart | undefined, reason?: string): void {
    if (!part) return;
    if (part.approval && (reason !== undefined || part.approval.approved !== false)) {
      this.emit({ type: 'tool-approval-response', approvalId: part.approval.id, approved: false, reason });
    }
    this.emit({ type: 'tool-output-denied', toolCallId: part.toolCallId });
  }

  private end(outcome: Omit<ChatTask, 'taskId'>): void {
    this.closeBlocks(() => true);
    const unanswered = [...this.toolQuestions.values()].map(({ part }) => part);
    for (const suspendId of [...this.questions.keys(), ...this.toolQuestions.keys()]) this.settle(suspendId);
    // A task that completes may leave a call for the page, which answers it in another task.
    const mayStayOpen = outcome.status === 'COMPLETED' || this.options.isPlain;
    for (const call of mayStayOpen ? unanswered : this.openCalls()) this.closeCall(call);
    this.task = { ...this.task, ...outcome };
    this.emit(this.taskChunk());
  }

  /** Providers refuse a history with a call that has no result. */
  private closeCall(call: ToolPart): void {
    const { toolCallId } = call;
    if (hasResult(call)) return;
    if (call.approval && !call.approval.approved) return this.deny(call);
    if (call.state !== 'input-streaming') {
      const errorText = 'The answer ended before this tool gave a result. Whether it took effect is unknown.';
      return this.emit({ type: 'tool-output-error', toolCallId, errorText });
    }
    const errorText = 'The answer ended before this tool was run.';
    this.emit({ type: 'tool-input-error', toolCallId, toolName: toolNameOf(call), input: {}, errorText });
  }

  private openCalls(): ToolPart[] {
    return this.builder.parts.filter(isToolPart).filter((part) => !hasResult(part));
  }
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    // Any step can write something that only looks like a piece.
    return undefined;
  }
}
