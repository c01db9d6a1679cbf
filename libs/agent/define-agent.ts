import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { ModelMessage } from 'ai';
import { promptMessageOf } from '../core/conversation/transcript.js';
import {
  FOLLOW_UPS,
  turnInput,
  turnInputJsonSchema,
  type FollowUp,
  type TurnInput,
} from '../core/conversation/turn.js';
import { checkChoice, checkName, checkOptions, refuse } from '../durable/api/argument.js';
import { TASK_OPTIONS } from '../durable/api/task-definition.js';
import { defineTask, type DurableContext, type TaskOptions } from '../durable/index.js';
import { AgentRun, once } from './agent-run.js';
import { checkCompact, compactHistory, type Summarising } from './compaction.js';
import { runLoop } from './loop.js';
import {
  AGENT_OPTIONS,
  checkAgentOptions,
  type AgentDefinition,
  type AgentInput,
  type AgentOptions,
  type AgentResult,
  type AgentTools,
  type AnyAgentOptions,
  type Compaction,
} from './options.js';
import { textOf, type Reply } from './round.js';
import { askingThroughParent, tellParent } from './sub-agent.js';
import { checkTools, isAgent } from './tools.js';

/** A task's options, and those of a conversation. */
export interface AgentTaskOptions<Type extends string = string> extends TaskOptions<AgentInput, Type> {
  /** Tells another agent's model when to use this one as a tool. */
  description?: string;
  /** What a running turn does when the next message arrives. `steer` unless given. */
  followUp?: FollowUp;
  /** Shortens a long history before a turn. */
  compact?: Summarising | Compaction;
}

/** Checks a message and leaves it as it is, so that the log need not keep a second, parsed copy. */
const asSent: StandardSchemaV1<AgentInput> = {
  '~standard': {
    version: 1,
    vendor: 'taskreel',
    validate: (value) => turnInput.safeParse(value).error ?? { value: value as AgentInput },
  },
};

type Prompt = { prompt: string; messages?: never } | { messages: ModelMessage[]; prompt?: never };

/**
 * Makes a task of a model and its tools. Each model call and tool call is checkpointed, an approved tool runs at most
 * once, and a task with a `conversationId` continues that conversation.
 *
 * @example
 * ```ts
 * import { tool } from 'ai';
 * import { defineAgent } from 'taskreel/agent';
 * import { z } from 'zod';
 *
 * export const support = defineAgent({
 *   type: 'support',
 *   model: 'openai/gpt-5',
 *   tools: { refund: tool({ inputSchema: z.object({ id: z.string() }), execute: ({ id }) => `Refunded ${id}` }) },
 *   approvals: { refund: { answeredBy: 'operator' } },
 * });
 * ```
 */
export function defineAgent<Tools extends AgentTools, Output = undefined, const Type extends string = string>(
  options: AgentTaskOptions<Type> & AgentOptions<Tools, Output>,
): AgentDefinition<Output, Type>;
export function defineAgent(options: AgentTaskOptions & AnyAgentOptions): AgentDefinition {
  const known = [...TASK_OPTIONS, 'description', 'followUp', 'compact', ...AGENT_OPTIONS];
  checkOptions(options, "defineAgent's argument", known);
  const { type, description, followUp = 'steer' } = options;
  checkName(type, "An agent's type");
  const agent = `Agent "${type}":`;
  checkChoice(followUp, `${agent} followUp`, FOLLOW_UPS);
  checkCompact(options.compact, agent);
  checkLoop(options, agent);
  const task = defineTask({
    ...Object.fromEntries(TASK_OPTIONS.map((name) => [name, Reflect.get(options, name)])),
    type,
    input: asSent,
    run: (input, ctx) => runTurn(new AgentRun(ctx, type, options), turnInput.parse(input), options.compact),
  });
  const subAgents = typeof options.tools === 'object' ? Object.values(options.tools).filter(isAgent) : [];
  const asAgent = { agent: { followUp }, subAgents, description, inputJsonSchema: turnInputJsonSchema };
  return Object.assign(task, asAgent) as AgentDefinition;
}

function checkLoop(options: AnyAgentOptions, agent: string): void {
  checkAgentOptions(options, agent);
  if (typeof options.tools !== 'function') checkTools(options.tools ?? {}, options, agent);
}

async function runTurn(
  run: AgentRun,
  { message, relay }: TurnInput,
  compact: AgentTaskOptions['compact'],
): Promise<AgentResult<unknown>> {
  const { ctx, support } = run;
  const earlierTurns = once(() => support.host.earlierTurns() as Promise<ModelMessage[][]>);
  // A new turn reads them while its first step's start is being stored. After a failure, that step reads again.
  if (!support.recordedNext()) earlierTurns().catch(() => undefined);
  const summary = await compactHistory(run, compact, earlierTurns);
  run.opening = async () => [...(summary ?? (await earlierTurns()).flat()), promptMessageOf(message) as ModelMessage];
  if (relay === undefined) return runLoop(run);

  support.configure({ ask: askingThroughParent(relay) });
  const tell = (reply?: Reply): Promise<void> => {
    const toolNames = reply?.calls.map(({ toolName }) => toolName);
    return tellParent(ctx, relay, { taskId: ctx.task.id, text: reply ? textOf(reply) : '', toolNames }, run.usage);
  };
  await tell();
  return runLoop(run, tell);
}

/**
 * The loop of `defineAgent` as one operation of any task. It has no conversation: `prompt` or `messages` is all that
 * the model is told.
 *
 * @example
 * ```ts
 * import { defineTask } from 'taskreel';
 * import { runAgent } from 'taskreel/agent';
 *
 * export const note = defineTask({
 *   type: 'note',
 *   run: (id: string, ctx) => runAgent(ctx, { model: 'openai/gpt-5', prompt: `Apologise for late order ${id}.` }),
 * });
 * ```
 */
export function runAgent<Tools extends AgentTools, Output = undefined>(
  ctx: DurableContext,
  options: AgentOptions<Tools, Output> & Prompt & { name?: string },
): Promise<AgentResult<Output>>;
export function runAgent(
  ctx: DurableContext,
  options: AnyAgentOptions & Prompt & { name?: string },
): Promise<AgentResult<unknown>> {
  checkOptions(options, "runAgent's options", ['name', 'prompt', 'messages', ...AGENT_OPTIONS]);
  const { name = 'agent', prompt, messages } = options;
  checkLoop(options, `Agent "${name}":`);
  if (typeof prompt === 'string' ? !prompt.trim() || messages : !messages?.length || prompt !== undefined) {
    refuse("runAgent's input", { prompt, messages }, 'either a prompt of some text or a list of messages');
  }
  // A copy, since the handler may go on to change its list.
  const opening: ModelMessage[] = messages ? [...messages] : [{ role: 'user', content: prompt }];
  return ctx.runInChildContext(
    name,
    (inner) => runLoop(Object.assign(new AgentRun(inner, name, options), { opening: async () => opening })),
    { subType: 'Agent' },
  );
}
