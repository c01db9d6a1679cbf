import { Client as Client2025 } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { connectWithTasks, HOST } from '../mcp/hosts.js';
import { startStack, type Stack } from '../support/stack.js';
import { CLI } from '../support/test-process.js';

let stack: Stack;
beforeAll(async () => {
  stack = await startStack({
    tasks: new URL('../mcp/tasks.ts', import.meta.url),
    gateways: 2,
    settings: { leaseMs: 2000 },
  });
});
afterAll(() => stack?.stop());

it('a host answers and gets its result through another gateway, after the first and the worker are killed', async () => {
  const first = await connectWithTasks(stack.url);
  const taskId = await first.start('refund', { order: 'A1' });
  const before = await first.until(taskId, { status: 'input_required' });
  await Promise.all([stack.gateways[0]!.kill(), stack.workers[0]!.kill()]);

  const second = await connectWithTasks(stack.gateways[1]!.url);
  const { inputRequests } = await second.until(taskId, { status: 'input_required' });
  expect(inputRequests).toEqual(before.inputRequests);
  const [[id, { params }]] = Object.entries(inputRequests) as any;
  await second.tasks.update(taskId, { [id]: { action: 'accept', content: { actionType: 'approve' } } });
  await Promise.all([stack.workers[0]!.restart(), stack.gateways[0]!.restart()]);

  const { result } = await second.until(taskId, { status: 'completed' });
  expect(result.structuredContent).toMatchObject({ order: 'A1', actionType: 'approve' });
  // The step before the question made it, and has not run again.
  expect(params.message).toContain(result.structuredContent.nonce);
});

it('a call through the bridge outlives a killed gateway, and starts one task', async () => {
  const token = await stack.token('bob');
  const client = new Client2025(HOST);
  const args = [CLI, 'mcp', '--url', stack.url];
  await client.connect(new StdioClientTransport({ command: process.execPath, args, env: { TASKREEL_TOKEN: token } }));
  let started!: () => void;
  const running = new Promise<void>((resolve) => (started = resolve));
  const calling = client.callTool({ name: 'build_report' }, undefined, { onprogress: () => started() });
  await running;
  await stack.gateways[0]!.restart();

  const list = async () => (await stack.request('/tasks', { token })).body.tasks;
  const [{ taskId }] = await list();
  await stack.request(`/tasks/${taskId}/signals/go`, { token, body: { clientSignalId: 'go', payload: 'Done' } });
  expect((await calling).content).toEqual([{ type: 'text', text: 'Done' }]);
  expect(await list()).toHaveLength(1);
  await client.close();
});
