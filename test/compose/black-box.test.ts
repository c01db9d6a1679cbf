import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { TaskreelClient, type Transport } from '../../libs/client/index.js';
import { apiAt, JWT_SECRET, mintToken, type Api } from '../support/api.js';
import { ROOT } from '../support/checkout.js';
import { tempFolder } from '../support/temp-folder.js';
import { deploy, runner, type Deployment, type Engine } from './deployment.js';

const TITLES = ['One', 'Two', 'Three'];
const SENTENCE = 'Each section has a sentence that takes a little while to stream.';
const TEXT = TITLES.map((title) => `# ${title}\n${SENTENCE}`).join('\n');
const STREAMED = TITLES.map((title) => `## ${title}\n${SENTENCE}\n\n`).join('');

const OWN_TASKS = `
import { simulateReadableStream } from 'ai';
import { MockLanguageModelV3 } from 'ai/test';
import { defineAgent } from 'taskreel/agent';
import 'taskreel/temporal';

const chunks: object[] = [
  { type: 'text-start', id: '1' },
  { type: 'text-delta', id: '1', delta: 'Hello from /app.' },
  { type: 'text-end', id: '1' },
  { type: 'finish', finishReason: { unified: 'stop' }, usage: { inputTokens: {}, outputTokens: {} } },
];
const model = new MockLanguageModelV3({ doStream: async () => ({ stream: simulateReadableStream({ chunks }) }) });
export const support = defineAgent({ type: 'support', model });
`;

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

async function approve(client: TaskreelClient, taskId: string) {
  for await (const { type, payload } of client.observe(taskId)) {
    if (type === 'TASK_SUSPENDED')
      await client.submitAction(taskId, { suspendId: payload.suspendId, actionType: 'approve' });
  }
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

    await approve(client, taskId);
    expect(await text).toBe(STREAMED);
  },
);

describe.runIf(runner === 'docker')('in containers', () => {
  const SOON = { timeout: 120_000, interval: 500 };
  let engine: Engine;
  beforeAll(() => void (engine = deployment.engine!));

  const containersOf = async (...services: string[]) =>
    (await engine.compose('ps', '--quiet', ...services)).split('\n');
  const inspect = (format: string, ...ids: string[]) => engine.docker('inspect', '--format', format, ...ids);
  const inGateway = (...command: string[]) => engine.compose('exec', '-T', 'gateway', ...command);

  it('signs a token with the command that the docs give', async () => {
    const token = await inGateway('node', '/opt/taskreel/dist/cli/main.js', 'token', 'ada');
    const taskId = await api.create('greet', { name: 'Ada' }, {}, token);
    expect(await api.result(taskId, token)).toEqual({ greeting: 'Hello, Ada!' });
  });

  it('runs a service as user 1000, with no capabilities, on a read-only root', async () => {
    const status = await inGateway('cat', '/proc/1/status', '/proc/1/mounts');
    expect(status).toMatch(/^Uid:\s+1000\s/m);
    expect(status).toMatch(/^CapBnd:\s+0+$/m);
    expect(status).toMatch(/^\S+ \/ \S+ ro,/m);
  });

  it("runs an app's own TypeScript agent, with the packages that only the app has", async () => {
    const tasks = `${join(tempFolder({ 'tasks.ts': OWN_TASKS }), 'tasks.ts')}:/app/tasks.ts:ro`;
    const packages = `${realpathSync(join(ROOT, 'node_modules'))}:/app/node_modules:ro`;
    const options = ['--detach', '--no-deps', '--volume', tasks, '--volume', packages];
    const worker = await engine.compose('run', ...options, 'worker', 'worker', 'tasks.ts');
    onTestFinished(async () => void (await engine.docker('rm', '--force', worker)));
    await vi.waitFor(async () => {
      if ((await inspect('{{.State.Running}}', worker)) === 'true')
        expect(await engine.docker('logs', worker)).toContain('has started');
    }, SOON);
    expect(await inspect('{{.State.Running}}', worker), 'the worker loaded the module').toBe('true');

    expect(await api.run('support', { message: 'Hi' })).toMatchObject({ text: 'Hello from /app.' });
  });

  it('gives work to an added worker, and its tasks to the others when it is killed', async () => {
    const before = await containersOf('worker');
    await engine.up('--scale', 'worker=3');
    const [added] = (await containersOf('worker')).filter((id) => !before.includes(id));
    const input = { text: TEXT, wordDelayMs: 400 };
    const taskIds = await Promise.all(Array.from({ length: 24 }, () => api.create('digest', input)));
    const texts = Promise.all(taskIds.map((taskId) => streamedText(clientOver('sse'), taskId)));
    await Promise.all(taskIds.map((taskId) => api.events(taskId, 'TASK_OUTPUT')));

    await engine.docker('kill', added!);

    expect(await texts).toEqual(taskIds.map(() => STREAMED));
    const takeovers = (await engine.compose('logs', 'worker')).split('\n').filter((line) => line.includes('Took over'));
    const takenOver = taskIds.filter((taskId) => takeovers.some((line) => line.includes(taskId)));
    expect(takenOver.length).toBeGreaterThan(0);
    expect(takenOver.length).toBeLessThan(taskIds.length);
  });

  it('restarts a service whose process dies', async () => {
    const [gateway] = await containersOf('gateway');
    const startedAt = await inspect('{{.State.StartedAt}}', gateway!);
    // The container's init ends with its child, and takes this command with it.
    await inGateway('sh', '-c', 'kill -9 $(cat /proc/1/task/1/children)').catch(() => undefined);
    await vi.waitFor(async () => {
      expect(await inspect('{{.State.StartedAt}}', gateway!)).not.toBe(startedAt);
      expect(await api.run('greet', { name: 'Ada' })).toEqual({ greeting: 'Hello, Ada!' });
    }, SOON);
  });

  it('stops cleanly under a streaming task, and finishes it in new containers', async () => {
    const services = await containersOf('gateway', 'orchestrator', 'worker', 'retention');
    const taskId = await api.create('digest', { text: TEXT, wordDelayMs: 60, approval: true });
    await api.events(taskId, 'TASK_OUTPUT');

    await engine.compose('stop');
    expect((await inspect('{{.State.ExitCode}}', ...services)).split('\n')).toEqual(services.map(() => '0'));
    await engine.compose('down');
    await engine.up();

    await approve(clientOver('sse'), taskId);
    expect(await streamedText(clientOver('sse'), taskId)).toBe(STREAMED);
  });
});
