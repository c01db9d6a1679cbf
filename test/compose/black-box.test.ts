import { afterAll, beforeAll, expect, it } from 'vitest';
import { WebSocket } from 'ws';
import { TaskreelClient, type Transport } from '../../libs/client/index.js';
import { apiAt, JWT_SECRET, mintToken, type Api } from '../support/api.js';
import { deploy, type Deployment } from './deployment.js';

const TITLES = ['One', 'Two', 'Three'];
const SENTENCE = 'Each section has a sentence that takes a little while to stream.';
const TEXT = TITLES.map((title) => `# ${title}\n${SENTENCE}`).join('\n');
const STREAMED = TITLES.map((title) => `## ${title}\n${SENTENCE}\n\n`).join('');

let deployment: Deployment;
let api: Api;

beforeAll(async () => {
  deployment = await deploy({ TASKREEL_JWT_SECRET: JWT_SECRET });
  api = apiAt(deployment.url);
}, 900_000);
afterAll(() => deployment?.stop());

const clientOver = (transport: Transport) =>
  new TaskreelClient({ baseUrl: deployment.url, token: () => mintToken(), transports: [transport], WebSocket });

async function streamedText(client: TaskreelClient, taskId: string) {
  let last;
  for await (last of client.watch(taskId));
  expect(last?.status).toBe('COMPLETED');
  return last?.text.digest;
}

it('lets in only the owner', async () => {
  const taskId = await api.create('greet', { name: 'Ada' });
  expect(await api.result(taskId)).toEqual({ greeting: 'Hello, Ada!' });
  expect((await api.request(`/tasks/${taskId}`, { token: null })).status).toBe(401);
  expect((await api.request(`/tasks/${taskId}`, { token: await mintToken('bob') })).status).toBe(404);
});

it.each(['websocket', 'sse', 'polling'] as const)('streams the digest of an attachment over %s', async (transport) => {
  const client = clientOver(transport);
  const { taskId } = await client.createTask({ taskType: 'digest', attachments: [new File([TEXT], 'notes.md')] });
  expect(await streamedText(client, taskId)).toBe(STREAMED);
});

it('cancels a task in the middle of its stream', async () => {
  const taskId = await api.create('digest', { text: TEXT, wordDelayMs: 1000 });
  await api.events(taskId, 'TASK_OUTPUT');
  await api.request(`/tasks/${taskId}/cancel`, { body: {} });
  expect((await api.events(taskId)).at(-1)!.type).toBe('TASK_CANCELLED');
});

it.each(['worker', 'gateway', 'orchestrator', 'retention', 'nats'])(
  'finishes a streaming task exactly, although every %s is killed',
  async (service) => {
    const client = clientOver('websocket');
    const taskId = await api.create('digest', { text: TEXT, wordDelayMs: 60, approval: true });
    const text = streamedText(client, taskId);
    await api.events(taskId, 'TASK_OUTPUT');

    await deployment.crash(service);

    for await (const { type, payload } of client.observe(taskId)) {
      if (type === 'TASK_SUSPENDED')
        await client.submitAction(taskId, { suspendId: payload.suspendId, actionType: 'approve' });
    }
    expect(await text).toBe(STREAMED);
  },
);
