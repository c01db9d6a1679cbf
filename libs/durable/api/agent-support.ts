import type { PromptMessage } from '../../core/conversation/transcript.js';
import type { DurableContext } from './durable-context.js';
import type { SuspendConfig, SuspensionAnswer } from './operation-config.js';

// For the agent loop, which may be loaded from another copy of the package than the runtime.

export const agentSupport: unique symbol = Symbol.for('taskreel.agentSupport');

/** A message between a task and its child. No client can send one. */
export interface RelayedMessage {
  /** A child's id. Absent for the parent. */
  to?: string;
  channel: string;
  /** A second message with this id is dropped. */
  id: string;
  payload: unknown;
}

/** Work that has ended, for a trace. */
export interface FinishedSpan {
  name: string;
  startedAt: number;
  attributes: Record<string, string | number | undefined>;
  errorType?: string;
}

/** What a worker, or the local runner, does for an agent. Call these only inside a step. */
export interface AgentHost {
  /** The messages of the conversation's turns before this task, one list for each turn. */
  earlierTurns(): Promise<PromptMessage[][]>;
  send(message: RelayedMessage): Promise<void>;
  /** Absent while nothing is traced. */
  span?(span: FinishedSpan): void;
}

/** These hold for a context and for the contexts made in it afterwards. */
export interface AgentSettings {
  /** Takes the place of `suspend`. */
  ask?(context: DurableContext, name: string | undefined, config: SuspendConfig): Promise<SuspensionAnswer>;
  /** A step that has no retry strategy of its own runs at most once. */
  runOnce?: boolean;
}

export interface AgentSupport {
  readonly host: AgentHost;
  /** This context's id among the task's operations. */
  readonly place: string;
  /** A follow-up asks the turn to end. It changes at any moment, so read it only inside a step. */
  isSteered(): boolean;
  /** True while a replay passes through code that has run before. */
  isRepeating(): boolean;
  /** The operation that an earlier run began at this context's next place, if it got so far. */
  recordedNext(): { type: string; name?: string } | undefined;
  /** Keeps the task from parking, and other branches from moving on, until `work` settles. */
  hold<Value>(work: Promise<Value>): Promise<Value>;
  /** An operation that gives the next message sent on this channel. */
  receive<Payload>(channel: string): Promise<Payload>;
  configure(settings: AgentSettings): void;
}

export function supportOf(context: DurableContext): AgentSupport {
  return (context as DurableContext & { [agentSupport]: AgentSupport })[agentSupport];
}
