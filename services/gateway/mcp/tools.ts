import type { Tool } from '@modelcontextprotocol/server';
import type { FastifyRequest } from 'fastify';
import { CANCEL_TOOL, CHECK_TOOL, toolNameOf, type TaskType } from '../../../libs/core/index.js';
import { callerOf, mayStart } from '../auth/index.js';
import { toHttpError } from '../http-error.js';
import type { RouteContext } from '../route-context.js';

const TASK_ID_INPUT: Tool['inputSchema'] = {
  type: 'object',
  properties: { taskId: { type: 'string', description: 'From the result of the tool that started the task.' } },
  required: ['taskId'],
};

/** The rest of an agent's input is for chat pages and parent agents. */
const AGENT_INPUT: Tool['inputSchema'] = {
  type: 'object',
  properties: { message: { type: 'string', description: 'What to ask the agent, with all that it needs to know.' } },
  required: ['message'],
};

// There is no tool that answers a question: a model must never give an approval that is meant for a person.
const FOLLOW_UP_TOOLS: Tool[] = [
  {
    name: CHECK_TOOL,
    description: 'Waits a while for a task that another tool started, and gives its result or says how far it is.',
    inputSchema: TASK_ID_INPUT,
    annotations: { readOnlyHint: true },
  },
  {
    name: CANCEL_TOOL,
    description: 'Cancels a task that another tool started. What it has already done is not undone.',
    inputSchema: TASK_ID_INPUT,
    annotations: { idempotentHint: true },
  },
];

/** The types that opted in and that the caller may start, by tool name. */
export async function toolTypes({ store }: RouteContext, request: FastifyRequest): Promise<Map<string, TaskType>> {
  const view = await store.catalog.view();
  const types = [...view.types.keys()].flatMap((type) => view.current(type) ?? []);
  // The catalog remembers a type that was renamed, so a name goes to one that is served, and then to the newest.
  types.sort((a, b) => Math.sign(a.workers) - Math.sign(b.workers) || a.firstAnnouncedAt - b.firstAnnouncedAt);
  const named = new Map(types.flatMap((type) => (type.mcp ? [[toolNameOf(type) ?? '', type] as const] : [])));
  return new Map([...named].filter(([, type]) => mayStart(callerOf(request), type)));
}

export async function listTools(context: RouteContext, request: FastifyRequest): Promise<Tool[]> {
  const types = [...(await toolTypes(context, request))].sort(([a], [b]) => (a < b ? -1 : 1));
  const hidden = await Promise.all(types.map(([, { type }]) => policyRefusesType(context, request, type)));
  const tools = types
    .filter((_type, index) => !hidden[index])
    .map(([name, type]) => ({ name, description: type.mcp?.description, inputSchema: argumentsSchema(type) }));
  return tools.length === 0 ? [] : [...tools, ...FOLLOW_UP_TOOLS];
}

/** There is no input yet, so a refusal counts only if `mayCreate` gave it without looking at one. */
async function policyRefusesType(context: RouteContext, request: FastifyRequest, taskType: string): Promise<boolean> {
  let looked = false;
  const look = <Found>(found: Found): Found => {
    looked = true;
    return found;
  };
  const input = new Proxy({}, { get: () => look(undefined), has: () => look(false), ownKeys: () => look([]) });
  try {
    await context.access.assertMayCreate(request, { taskType, input, metadata: undefined });
    return false;
  } catch (error) {
    if (!looked && toHttpError(error).status >= 500) throw error;
    return !looked;
  }
}

/** A tool's arguments are always an object, so any other input is the one argument `input`. */
function isWrapped({ inputSchema }: TaskType): boolean {
  return inputSchema !== undefined && inputSchema.type !== 'object';
}

function argumentsSchema(type: TaskType): Tool['inputSchema'] {
  if (type.agent) return AGENT_INPUT;
  if (!isWrapped(type)) return { ...type.inputSchema, type: 'object' };
  const input = JSON.parse(JSON.stringify({ ...type.inputSchema, $schema: undefined }), (key, value: unknown) =>
    key === '$ref' && typeof value === 'string' ? value.replace(/^#(?=\/|$)/, '#/properties/input') : value,
  );
  return { type: 'object', properties: { input }, required: ['input'] };
}

export function inputOf(type: TaskType, toolArguments: Record<string, unknown>): unknown {
  if (type.agent) return { message: toolArguments.message };
  return isWrapped(type) ? toolArguments.input : toolArguments;
}
