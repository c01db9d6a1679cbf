import { Client, StreamableHTTPClientTransport, type ClientOptions } from '@modelcontextprotocol/client';
import { TasksClientExtension } from '@modelcontextprotocol/client/ext/tasks';
import { Client as Client2025 } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as Transport2025 } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { expect } from 'vitest';
import { mintToken } from '../support/api.js';

export const HOST = { name: 'test-host', version: '1' };

async function endpoint(url: string, token?: string) {
  const headers = { authorization: `Bearer ${token ?? (await mintToken())}` };
  return [new URL(`${url}/mcp`), { requestInit: { headers } }] as const;
}

/** The official client, with the Tasks extension, before it connects. */
export function tasksClient(capabilities: ClientOptions['capabilities'] = { elicitation: {} }) {
  const tasks = new TasksClientExtension();
  const client = new Client(HOST, { capabilities, extensions: [tasks], versionNegotiation: { mode: 'auto' } });

  async function start(name: string, input: Record<string, unknown> = {}) {
    const outcome = await tasks.callTool({ name, arguments: input });
    if (outcome.kind !== 'task') throw new Error(`The call gave no handle: ${JSON.stringify(outcome)}`);
    return outcome.task.taskId;
  }

  /** Polls until the task matches. */
  async function until(taskId: string, expected: object): Promise<any> {
    await expect.poll(() => tasks.get(taskId), { timeout: 45_000 }).toMatchObject(expected);
    return tasks.get(taskId);
  }

  return { client, tasks, start, until };
}

export async function connectWithTasks(url: string, token?: string, capabilities?: ClientOptions['capabilities']) {
  const host = tasksClient(capabilities);
  await host.client.connect(new StreamableHTTPClientTransport(...(await endpoint(url, token))));
  return host;
}

/** The official client of the 2025 revisions. */
export async function connect2025(url: string, token?: string) {
  const client = new Client2025(HOST);
  await client.connect(new Transport2025(...(await endpoint(url, token))));
  const call = (name: string, input = {}, options = {}): Promise<any> =>
    client.callTool({ name, arguments: input }, undefined, options);
  return { client, call };
}
