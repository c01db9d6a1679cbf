import { jsonSchema, type FlexibleSchema, type Tool, type ToolSet } from 'ai';
import { checkFunction, isObject, refuse } from '../durable/api/argument.js';
import { isTaskDefinition } from '../durable/api/task-definition.js';
import type { DurableContext, StepContext } from '../durable/index.js';
import { entryFor, type AgentDefinition, type AgentTool, type AgentTools, type AnyAgentOptions } from './options.js';

export const STEP = Symbol.for('taskreel.toolStep');
const DURABLE = Symbol.for('taskreel.durableTool');

/** Where a tool runs: in one step, as operations of its own, as a child task, or in the user's browser. */
export type ToolKind = 'step' | 'durable' | 'agent' | 'browser';

/** What a durable tool's `execute` is given beside its input. */
export interface DurableToolOptions {
  /** For the tool's own steps, waits and questions. */
  ctx: DurableContext;
  toolCallId: string;
  abortSignal: AbortSignal;
}

export type DurableExecute<Input = unknown, Output = unknown> = (
  input: Input,
  options: DurableToolOptions,
) => PromiseLike<Output> | AsyncIterable<Output>;

/**
 * A tool that is written as a task's handler is: it can wait for days or ask a question, and it does its work in steps.
 *
 * @example
 * ```ts
 * import { durableTool } from 'taskreel/agent';
 * import { z } from 'zod';
 *
 * export const remind = durableTool({
 *   inputSchema: z.object({ hours: z.number() }),
 *   execute: async ({ hours }, { ctx }) => {
 *     await ctx.wait({ hours });
 *     return 'The time has come.';
 *   },
 * });
 * ```
 */
export function durableTool<Input, Output>(
  definition: Pick<
    Tool<NoInfer<Input>, NoInfer<Output>>,
    'description' | 'title' | 'needsApproval' | 'toModelOutput'
  > & {
    inputSchema: FlexibleSchema<Input>;
    execute: DurableExecute<NoInfer<Input>, Output>;
  },
): Tool<Input, Output> {
  checkFunction(definition.execute, 'The execute of a durable tool');
  const execute = (): never => {
    throw new Error('A durable tool runs only in defineAgent or runAgent.');
  };
  const tool: object = { ...definition, execute, [DURABLE]: definition.execute };
  return tool as Tool<Input, Output>;
}

export function durableExecuteOf(tool: object | undefined): DurableExecute | undefined {
  return (tool as { [DURABLE]?: DurableExecute } | undefined)?.[DURABLE];
}

/**
 * The step that a tool runs in, with its `idempotencyKey`, `progress` and `logger`.
 *
 * @example
 * ```ts
 * import { tool } from 'ai';
 * import { stepOf } from 'taskreel/agent';
 * import { z } from 'zod';
 *
 * declare function charge(cents: number, idempotencyKey: string): Promise<string>;
 *
 * export const pay = tool({
 *   inputSchema: z.object({ cents: z.int() }),
 *   execute: ({ cents }, options) => charge(cents, stepOf(options).idempotencyKey),
 * });
 * ```
 */
export function stepOf(options: { toolCallId: string }): StepContext {
  const step = (options as { [STEP]?: StepContext } | undefined)?.[STEP];
  return step ?? refuse("stepOf's argument", options, "the second argument of a tool's execute, run by an agent");
}

export function isAgent(value: unknown): value is AgentDefinition {
  return isTaskDefinition(value) && value.agent !== undefined;
}

export function kindOf(tool: AgentTool): ToolKind {
  if (isAgent(tool)) return 'agent';
  if (durableExecuteOf(tool)) return 'durable';
  return tool.execute ? 'step' : 'browser';
}

export function checkTools(tools: AgentTools, options: AnyAgentOptions, agent: string): void {
  const { approvals = {}, toolSettings = {} } = options;
  for (const [name, tool] of Object.entries(tools)) {
    if (tool === undefined || isAgent(tool) || (isObject(tool) && !isTaskDefinition(tool))) continue;
    refuse(`${agent} tools.${name}`, isTaskDefinition(tool) ? 'a task' : tool, 'a tool or an agent');
  }
  // A misspelt name here would let a tool run unasked, or the owner approve what only an operator should.
  for (const [option, named] of Object.entries({ approvals, toolSettings })) {
    const unknown = Object.keys(named).find((name) => !Object.hasOwn(tools, name));
    if (unknown === undefined) continue;
    const known = Object.keys(tools).join(', ') || 'none';
    const cure = typeof options.tools === 'function' ? ' To leave a tool out of a task, give it as undefined.' : '';
    throw new TypeError(`${agent} ${option} names "${unknown}", which is not one of its tools (${known}).${cure}`);
  }
  for (const [name, { retryStrategy, timeout } = {}] of Object.entries(toolSettings)) {
    const tool = tools[name];
    if (!(retryStrategy ?? timeout) || !(isAgent(tool) || durableExecuteOf(tool))) continue;
    const cure = isAgent(tool) ? 'an agent. Give that its own timeout' : 'a durable tool. Set them on its steps';
    throw new TypeError(`${agent} toolSettings cannot apply to "${name}", which is ${cure}.`);
  }
}

const MESSAGE = jsonSchema<{ message: string }>(
  {
    type: 'object',
    properties: { message: { type: 'string', description: 'The request, with all that is needed to carry it out.' } },
    required: ['message'],
    additionalProperties: false,
  },
  {
    validate: (value) =>
      isObject(value) && typeof value.message === 'string'
        ? { success: true, value: { message: value.message } }
        : { success: false, error: new Error('message must be text.') },
  },
);

/** The tools as a model call gets them. With no `execute`, the AI SDK checks each call and runs none. */
export function describeTools(tools: AgentTools, approvals: AnyAgentOptions['approvals']): ToolSet {
  const described = Object.entries(tools).flatMap(([name, given]) => {
    if (!given) return [];
    const tool: Partial<Tool> = isAgent(given)
      ? { description: given.description ?? `Hands a request to the ${given.type} agent.`, inputSchema: MESSAGE }
      : given;
    const needsApproval = tool.needsApproval || entryFor(approvals, name) !== undefined;
    return [[name, { ...tool, execute: undefined, needsApproval }]];
  });
  // The AI SDK would take a call of `constructor` for one of an inherited tool.
  return Object.assign(Object.create(null), Object.fromEntries(described));
}
