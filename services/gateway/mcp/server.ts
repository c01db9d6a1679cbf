import { createRequire } from 'node:module';
import {
  CLIENT_CAPABILITIES_META_KEY,
  createMcpHandler,
  McpServer,
  ProtocolError,
  ProtocolErrorCode,
  type CallToolRequest,
  type CallToolResult,
  type ServerContext,
} from '@modelcontextprotocol/server';
import { declaresTasksExtension, TasksExtension, type TaskStore } from '@modelcontextprotocol/server/ext/tasks';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { CANCEL_TOOL, CHECK_TOOL } from '../../../libs/core/index.js';
import type { EventPayload } from '../../../protocol/events.js';
import { chosenName } from '../../../protocol/fields.js';
import { parseRequest, toHttpError } from '../http-error.js';
import type { RouteContext } from '../route-context.js';
import { CallerTasks, type ToolCall } from './caller-tasks.js';
import { progressText, toolError, toolResult } from './results.js';
import { inputOf, listTools, toolTypes } from './tools.js';

const { version } = createRequire(import.meta.url)('taskreel/package.json') as { version: string };

const followUpArguments = z.object({ taskId: chosenName });
const callMeta = z.object({ 'taskreel/idempotencyKey': chosenName.optional() });
/** An empty `elicitation` stands for forms. */
const showsForms = z.object({
  params: z.object({
    _meta: z.object({
      [CLIENT_CAPABILITIES_META_KEY]: z.object({
        elicitation: z.looseObject({}).refine((modes) => 'form' in modes || !('url' in modes)),
      }),
    }),
  }),
});

export interface McpEndpoint {
  fetch(webRequest: Request, request: FastifyRequest): Promise<Response>;
  close(): Promise<void>;
}

/** Each request gets a server of its own, so nothing is kept between requests and any gateway can take the next. */
export function createEndpoint(context: RouteContext): McpEndpoint {
  const requests = new WeakMap<Request, FastifyRequest>();
  const handler = createMcpHandler(({ requestInfo }) => {
    const request = requestInfo && requests.get(requestInfo);
    if (!request) throw new Error('The MCP handler was given a request that did not come through the route.');
    return new Exchange(context, request).server();
  });
  return {
    fetch(webRequest, request) {
      requests.set(webRequest, request);
      return handler.fetch(webRequest, { parsedBody: request.body });
    },
    close: handler.close,
  };
}

class Exchange {
  readonly #tasks: CallerTasks;
  readonly #extension: TasksExtension;
  /** A request in the revision that has the extension holds one call. */
  #call: ToolCall | undefined;

  constructor(
    private readonly context: RouteContext,
    private readonly request: FastifyRequest,
  ) {
    this.#tasks = new CallerTasks(context, request);
    this.#extension = new TasksExtension(this.#store());
  }

  server(): McpServer {
    const mcp = new McpServer({ name: 'taskreel', version }, { extensions: [this.#extension] });
    mcp.server.registerCapabilities({ tools: {} });
    mcp.server.setRequestHandler('tools/list', async () => ({
      tools: await this.#asProtocolError(listTools(this.context, this.request)),
    }));
    mcp.server.setRequestHandler('tools/call', ({ params }, ctx) =>
      this.#callTool(params, ctx).catch((error: unknown) => {
        // MCP gives a refusal to the model as the tool's result, so that it can correct its arguments.
        const refusal = toHttpError(error);
        if (refusal.status < 500) return toolError(refusal.message);
        throw this.#protocolError(error);
      }),
    );
    return mcp;
  }

  #store(): TaskStore {
    const tasks = this.#tasks;
    return {
      create: () => (this.#call ? tasks.start(this.#call) : Promise.reject(new Error('No tool is being called.'))),
      get: (taskId) => this.#asProtocolError(tasks.describe(taskId, showsForms.safeParse(this.request.body).success)),
      update: (taskId, responses) => this.#asProtocolError(tasks.answer(taskId, responses)).then(() => true),
      cancel: (taskId) => this.#asProtocolError(tasks.cancel(taskId)).then(() => true),
    };
  }

  async #callTool(params: CallToolRequest['params'], ctx: ServerContext): Promise<CallToolResult> {
    const { name, arguments: toolArguments = {}, _meta = {} } = params;
    if (name === CHECK_TOOL || name === CANCEL_TOOL) {
      const { taskId } = parseRequest(followUpArguments, toolArguments);
      if (name === CHECK_TOOL) return toolResult(await this.#tasks.wait(taskId, progressSender(ctx)));
      const text = (await this.#tasks.cancel(taskId)) ? 'The task is cancelled.' : 'The task had already ended.';
      return { content: [{ type: 'text', text }] };
    }

    const type = (await toolTypes(this.context, this.request)).get(name);
    if (!type) throw new ProtocolError(ProtocolErrorCode.InvalidParams, `Unknown tool ${JSON.stringify(name)}.`);
    const idempotencyKey = parseRequest(callMeta, _meta)['taskreel/idempotencyKey'];
    const call = { taskType: type.type, input: inputOf(type, toolArguments), idempotencyKey };
    const support = type.mcp?.taskSupport ?? 'optional';
    if (support === 'forbidden' || (support === 'optional' && !declaresTasksExtension(ctx))) {
      return toolResult(await this.#tasks.startAndWait(call, progressSender(ctx)));
    }
    this.#call = call;
    return this.#extension.create(ctx);
  }

  #asProtocolError<Value>(work: Promise<Value>): Promise<Value> {
    return work.catch((error: unknown) => {
      throw this.#protocolError(error);
    });
  }

  #protocolError(error: unknown): ProtocolError {
    if (error instanceof ProtocolError) return error;
    const { status, code, message } = toHttpError(error);
    this.context.metrics.count('request_errors', { code });
    if (status === 500) this.request.log.error({ err: error, route: '/mcp' }, 'A request failed');
    return new ProtocolError(
      status < 500 ? ProtocolErrorCode.InvalidParams : ProtocolErrorCode.InternalError,
      message,
      { code },
    );
  }
}

function progressSender({ mcpReq }: ServerContext): (progress: EventPayload<'TASK_PROGRESS'>) => void {
  const progressToken = mcpReq._meta?.progressToken;
  let sent = -1;
  return (event) => {
    // MCP's progress must rise. Sending only whole steps also bounds what piles up for a client that does not read.
    if (progressToken === undefined || Math.floor(event.progress) <= sent) return;
    sent = Math.floor(event.progress);
    const params = { progressToken, progress: event.progress, total: 100, message: progressText(event) };
    // The client may have left, which changes nothing for the task.
    mcpReq.notify({ method: 'notifications/progress', params }).catch(() => undefined);
  };
}
