import { randomUUID } from 'node:crypto';
import { SignJWT, type JWTPayload } from 'jose';
import type { TaskEvent } from '../../protocol/events.js';

export const JWT_SECRET = 'a-secret-for-tests-and-nothing-else-0123456789';

export interface TokenOptions {
  operator?: boolean;
  /** Negative for a token that has expired. One hour by default. */
  expiresInSeconds?: number;
  claims?: JWTPayload;
  secret?: string;
}

export function mintToken(owner = 'alice', options: TokenOptions = {}): Promise<string> {
  return new SignJWT({ ...(options.operator && { scope: 'taskreel:operator' }), ...options.claims })
    .setProtectedHeader({ alg: 'HS256' })
    .setSubject(owner)
    .setExpirationTime(Math.ceil(Date.now() / 1000 + (options.expiresInSeconds ?? 3600)))
    .sign(new TextEncoder().encode(options.secret ?? JWT_SECRET));
}

export interface RequestOptions {
  /** POST if there is a body, otherwise GET. */
  method?: string;
  /** Sent as JSON. */
  body?: unknown;
  headers?: Record<string, string>;
  /** Alice's by default; null for none. */
  token?: string | null;
}

const isTerminal = (event: TaskEvent) => /^TASK_(COMPLETED|FAILED|CANCELLED)$/.test(event.type);

/** Plain HTTP calls to one gateway, with none of the client's retries to hide a fault. */
export function apiAt(url: string, defaultToken?: string | null) {
  /** `path` is under /api/v1. */
  async function request(path: string, { method, body, headers, token = defaultToken }: RequestOptions = {}) {
    const response = await fetch(`${url}/api/v1${path}`, {
      method: method ?? (body === undefined ? 'GET' : 'POST'),
      body: body === undefined ? undefined : JSON.stringify(body),
      headers: {
        ...(token !== null && { authorization: `Bearer ${token ?? (await mintToken())}` }),
        ...(body !== undefined && { 'content-type': 'application/json' }),
        ...headers,
      },
    });
    const text = await response.text();
    const json = response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, body: (json ? JSON.parse(text) : text) as any };
  }

  async function expectOk(path: string, options: RequestOptions) {
    const { status, body } = await request(path, options);
    if (status >= 300) throw new Error(`${path} answered ${status}: ${JSON.stringify(body)}`);
    return body;
  }

  /** Resolves to the task's id. `fields` are more of the request's body. */
  async function create(taskType: string, input: unknown = {}, fields: object = {}, token?: string): Promise<string> {
    const body = { clientRequestId: randomUUID(), taskType, input, ...fields };
    return (await expectOk('/tasks', { body, token })).taskId;
  }

  /** The task's events from its start, up to the first that matches `until` or else the terminal one. */
  async function events(taskId: string, until?: TaskEvent['type'] | ((event: TaskEvent) => boolean), token?: string) {
    const seen: TaskEvent[] = [];
    for (;;) {
      const after = seen.length > 0 ? `&afterEventId=${seen.at(-1)!.eventId}` : '';
      const page = await expectOk(`/tasks/${taskId}/events?waitTimeoutMs=20000&maxEvents=500${after}`, { token });
      for (const event of page.events as TaskEvent[]) {
        seen.push(event);
        if (typeof until === 'function' ? until(event) : event.type === until) return seen;
        if (isTerminal(event) && until) throw new Error(`The task ended too soon, with ${JSON.stringify(event)}`);
        if (isTerminal(event)) return seen;
      }
    }
  }

  /** Waits for the end. Rejects unless the task completed. */
  async function result(taskId: string, token?: string): Promise<any> {
    const last = (await events(taskId, undefined, token)).at(-1)!;
    if (last.type !== 'TASK_COMPLETED') throw new Error(`The task ended with ${JSON.stringify(last)}`);
    return last.payload.result;
  }

  const run = async (taskType: string, input?: unknown) => result(await create(taskType, input));

  return { url, token: mintToken, request, create, events, result, run };
}

export type Api = ReturnType<typeof apiAt>;
