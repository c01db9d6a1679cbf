import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { errorResponse, type ErrorResponse } from '../../../protocol/errors.js';
import { HttpError } from '../http-error.js';
import type { RouteContext } from '../route-context.js';
import type { McpEndpoint } from './server.js';

export const MCP_PATH = '/mcp';
const METADATA_PATH = `/.well-known/oauth-protected-resource${MCP_PATH}`;
const MAX_BATCH = 100;
/** The headers that MCP reads. Credentials are not among them. */
const FORWARDED_HEADER = /^(accept|content-type|mcp-[\w-]+)$/;
const PARSE_ERROR = -32700;
const SERVER_ERROR = -32000;

/** For a scope at `MCP_PATH` that has the gateway's parsers and guard. */
export function registerMcpRoute(scope: FastifyInstance, context: RouteContext): void {
  let endpoint: Promise<McpEndpoint> | undefined;
  const root = scope.prefix.slice(0, -MCP_PATH.length);

  scope.addHook('onRequest', context.access.authenticate);
  // Only the gateway's own refusals are objects. MCP's answers are streams.
  scope.addHook('preSerialization', async (request, reply, payload) => {
    if (reply.statusCode === 401) {
      const url = resourceUrl(context, request, root).replace(/(\/mcp)?\/?$/, METADATA_PATH);
      reply.header('www-authenticate', `Bearer resource_metadata="${url.replaceAll('"', '%22')}"`);
    }
    const refusal = errorResponse.safeParse(payload).data;
    return refusal ? asJsonRpc(refusal, request) : payload;
  });
  scope.addHook('onClose', async () => (await endpoint)?.close());

  scope.route({
    method: ['POST', 'GET', 'DELETE'],
    url: '/',
    config: { checksOrigin: true },
    exposeHeadRoute: false,
    async handler(request, reply): Promise<Response> {
      if (request.method === 'POST' && request.body === undefined) {
        throw new HttpError('INVALID_REQUEST', 'The body is empty. Send a JSON-RPC message.');
      }
      countBatch(context, request);
      // Loaded on first use: it is large, and most gateways never need it.
      endpoint ??= import('./server.js').then(({ createEndpoint }) => createEndpoint(context));
      reply.header('cache-control', 'no-store');
      return (await endpoint).fetch(webRequestOf(request, reply), request);
    },
  });
}

/** RFC 9728: tells a host where its user signs in. It is public. */
export function registerMcpMetadata(app: FastifyInstance, context: RouteContext): void {
  const { jwtIssuer = '' } = context.settings;
  app.get(METADATA_PATH, async (request, reply) => {
    reply.header('access-control-allow-origin', '*').header('cache-control', 'no-store');
    return {
      resource: resourceUrl(context, request, app.prefix),
      resource_name: 'Taskreel',
      bearer_methods_supported: ['header'],
      authorization_servers: /^https?:\/\//i.test(jwtIssuer) ? [jwtIssuer] : undefined,
    };
  });
}

function resourceUrl({ settings }: RouteContext, request: FastifyRequest, root: string): string {
  if (settings.mcpUrl) return new URL(settings.mcpUrl).href;
  const secure = request.protocol === 'https' || /^https\b/i.test(String(request.headers['x-forwarded-proto']));
  const origin = `${secure ? 'https' : 'http'}://${request.host}`;
  return new URL(root.replace(/\/$/, '') + MCP_PATH, URL.canParse(origin) ? origin : 'http://localhost').href;
}

/** One revision of 2025 lets a request hold several calls, and each counts against the caller's rate. */
function countBatch({ access }: RouteContext, request: FastifyRequest): void {
  const calls = Array.isArray(request.body) ? request.body.length : 1;
  if (calls > MAX_BATCH) {
    throw new HttpError('PAYLOAD_TOO_LARGE', `The batch has ${calls} messages; the limit is ${MAX_BATCH}.`);
  }
  for (let call = 1; call < calls; call++) access.countRequest(request);
}

/** Without the body, which the gateway has already read and parsed within its own limits. */
function webRequestOf(request: FastifyRequest, reply: FastifyReply): Request {
  const left = new AbortController();
  reply.raw.once('close', () => left.abort());
  const headers = Object.entries(request.headers)
    .filter(([name]) => FORWARDED_HEADER.test(name))
    .map(([name, value]): [string, string] => [name, String(value)]);
  return new Request(`http://localhost${MCP_PATH}`, { method: request.method, headers, signal: left.signal });
}

function asJsonRpc({ code, message }: ErrorResponse, request: FastifyRequest): object {
  const unreadable = code === 'INVALID_REQUEST' && request.body === undefined;
  return {
    jsonrpc: '2.0',
    id: null,
    error: { code: unreadable ? PARSE_ERROR : SERVER_ERROR, message, data: { code } },
  };
}
