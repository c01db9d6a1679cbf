import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  isJSONRPCRequest,
  PROTOCOL_VERSION_META_KEY,
  ProtocolErrorCode,
  type JSONRPCMessage,
  type JSONRPCRequest,
} from '@modelcontextprotocol/server';
import { StdioServerTransport } from '@modelcontextprotocol/server/stdio';
import { readText } from '../../libs/client/transports/link.js';
import { SseParser } from '../../libs/client/transports/sse-parser.js';
import { messageOf, usageError } from '../command-error.js';

/** Together, long enough for a gateway to restart. */
const RETRY_DELAYS_MS = [250, 500, 1000, 2000, 4000];
const PASSING_STATUSES = [429, 502, 503, 504];
const MAX_LINE_BYTES = 256 * 1024 * 1024;

/** The gateway has answered, so trying again would change nothing. */
class Refusal extends Error {}

/** Passes an MCP host's messages from standard input to a gateway, and the answers back, until the input ends. */
export async function bridgeMcp(url: string, token: string | undefined): Promise<void> {
  // The error of `fetch` would quote the token, into the host's log.
  if (token && /[^!-~]/.test(token.trim())) throw usageError('The token holds a space or a character outside ASCII.');
  const host = new StdioServerTransport(process.stdin, process.stdout, { maxBufferSize: MAX_LINE_BYTES });
  const bridge = new Bridge(`${url.replace(/(\/api\/v1|\/mcp)?\/*$/, '')}/mcp`, token?.trim());
  host.onmessage = (message) => bridge.take(message);
  host.onerror = (error) => console.error(`A line of input was not an MCP message: ${error.message}`);
  await new Promise<void>((resolve, reject) => {
    host.onclose = resolve;
    host.start().catch(reject);
  });
  await bridge.finish();
}

function write(message: unknown): void {
  process.stdout.write(`${JSON.stringify(message)}\n`);
}

class Bridge {
  readonly #open = new Map<unknown, { stop: AbortController; done: Promise<void> }>();
  /** A host of 2025 settles this once, and a later one names it in every request. */
  #version: string | undefined;

  constructor(
    private readonly url: string,
    private readonly token: string | undefined,
  ) {}

  /** The gateway keeps no session, so it has no use for a notification. */
  take(message: JSONRPCMessage): void {
    if (isJSONRPCRequest(message)) {
      const stop = new AbortController();
      const done = this.#relay(message, stop.signal).finally(() => this.#open.delete(message.id));
      this.#open.set(message.id, { stop, done });
    } else if ('method' in message && message.method === 'notifications/cancelled') {
      this.#open.get(message.params?.requestId)?.stop.abort();
    }
  }

  /** Waits for the answers that are still to come. */
  async finish(): Promise<void> {
    await Promise.all([...this.#open.values()].map(({ done }) => done));
  }

  async #relay(given: JSONRPCRequest, signal: AbortSignal): Promise<void> {
    // With a key, a call whose answer was lost can be sent again without starting a second task.
    const _meta = { 'taskreel/idempotencyKey': randomUUID(), ...given.params?._meta };
    const request = given.method === 'tools/call' ? { ...given, params: { ...given.params, _meta } } : given;
    for (let attempt = 0; !signal.aborted; attempt++) {
      try {
        return await this.#exchange(request, signal);
      } catch (error) {
        if (signal.aborted) return;
        const delayMs = RETRY_DELAYS_MS[attempt];
        if (error instanceof Refusal || delayMs === undefined) return this.#fail(request, error);
        await sleep(delayMs);
      }
    }
  }

  #fail({ id }: JSONRPCRequest, error: unknown): void {
    const cause = messageOf((error instanceof Error && error.cause) || error);
    const message = error instanceof Refusal ? cause : `No gateway answers at ${this.url} (${cause}); check --url.`;
    console.error(message);
    write({ jsonrpc: '2.0', id, error: { code: ProtocolErrorCode.InternalError, message } });
  }

  async #exchange(request: JSONRPCRequest, signal: AbortSignal): Promise<void> {
    const body = JSON.stringify(request);
    const response = await fetch(this.url, { method: 'POST', headers: this.#headers(request), body, signal });
    if (PASSING_STATUSES.includes(response.status)) {
      await response.body?.cancel();
      throw new Error(`status ${response.status}`);
    }
    if (response.status === 401 && !this.token) {
      throw new Refusal('The gateway needs a token; give one in TASKREEL_TOKEN or --token.');
    }
    for await (const text of messagesOf(response)) {
      const message = parse(text);
      if (message?.jsonrpc !== '2.0') {
        throw new Refusal(
          `${this.url} answered ${response.status}, and not as an MCP server; check --url, and that the gateway has MCP on.`,
        );
      }
      if (message.method !== undefined) write(message);
      else {
        if (request.method === 'initialize') this.#version = message.result?.protocolVersion;
        // A refusal that came before the body was read has no id.
        return write({ ...message, id: request.id });
      }
    }
    throw new Error('the answer broke off');
  }

  #headers({ method, params }: JSONRPCRequest): Record<string, string> {
    const version = params?._meta?.[PROTOCOL_VERSION_META_KEY] ?? this.#version;
    const name = params?.taskId ?? params?.name;
    return {
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
      'mcp-method': encodeURI(method),
      ...(typeof version === 'string' && { 'mcp-protocol-version': encodeURI(version) }),
      ...(typeof name === 'string' && { 'mcp-name': headerValue(name) }),
      ...(this.token && { authorization: `Bearer ${this.token}` }),
    };
  }
}

function headerValue(text: string): string {
  return /^[\w.-]+$/.test(text) ? text : `=?base64?${Buffer.from(text).toString('base64')}?=`;
}

async function* messagesOf(response: Response): AsyncGenerator<string> {
  if (!response.headers.get('content-type')?.startsWith('text/event-stream')) return yield await response.text();
  const parser = new SseParser();
  for await (const text of readText(response)) yield* parser.push(text).filter((data) => data !== '');
}

function parse(text: string): { jsonrpc?: string; method?: string; result?: { protocolVersion?: string } } | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
