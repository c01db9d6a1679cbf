import { expect } from 'vitest';
import { errorStatuses } from '../../protocol/errors.js';
import { routes } from '../../protocol/routes.js';
import { schemas } from '../../protocol/schemas.js';
import { mintToken } from '../support/api.js';
import { startLocalStack, type LocalStackOptions } from '../support/local-stack.js';
import * as tasks from './tasks.js';

interface CallOptions {
  method?: string;
  /** Sent as JSON. */
  body?: unknown;
  /** Sent as it is. */
  raw?: BodyInit;
  headers?: Record<string, string>;
  owner?: string;
  operator?: boolean;
}

function expectDocumented(method: string, path: string, status: number, body: any) {
  const route = Object.values(routes).find(
    (route) =>
      route.method === method.toLowerCase() &&
      new RegExp(`^${route.path.replace(/\{\w+\}/g, '[^/?]+')}(\\?|$)`).test(path),
  );
  const name = route?.responses[status]?.[1] ?? (status >= 400 ? 'ErrorResponse' : 'undocumented');
  expect(
    schemas[name].safeParse(body).error,
    `${method} ${path}: ${JSON.stringify(body).slice(0, 500)}`,
  ).toBeUndefined();
  if (name === 'ErrorResponse') expect(errorStatuses[body.code]).toBe(status);
}

/** Calls a gateway, and fails the test if the answer is not as the protocol describes it. */
export function callerAt(url: string) {
  return async (path: string, options: CallOptions = {}) => {
    const payload = options.raw ?? JSON.stringify(options.body);
    const method = options.method ?? (payload === undefined ? 'GET' : 'POST');
    const response = await fetch(`${url}/api/v1${path}`, {
      method,
      body: payload,
      duplex: 'half',
      headers: {
        authorization: `Bearer ${await mintToken(options.owner, { operator: options.operator })}`,
        ...(options.body !== undefined && { 'content-type': 'application/json' }),
        ...options.headers,
      },
    } as RequestInit);
    const body: any = await response.json();
    expectDocumented(method, path, response.status, body);
    return { status: response.status, headers: response.headers, body };
  };
}

export async function startGatewayStack(options: LocalStackOptions = {}) {
  const stack = await startLocalStack({ ...options, tasks: [...Object.values(tasks), ...(options.tasks ?? [])] });

  /** Creates a task and waits for its first question. */
  async function ask(taskType = 'ask', input = {}, fields = {}) {
    const taskId = await stack.create(taskType, input, fields);
    const question: any = (await stack.events(taskId, 'TASK_SUSPENDED')).at(-1)!.payload;
    return { taskId, suspendId: question.suspendId as string, question };
  }

  return { ...stack, call: callerAt(stack.url), ask };
}

export type GatewayStack = Awaited<ReturnType<typeof startGatewayStack>>;
