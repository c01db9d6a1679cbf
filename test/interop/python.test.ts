import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { HttpTaskExecutor } from 'taskreel/executors';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { executorContract } from '../contracts/executor-contract.js';
import { freePort } from '../support/free-port.js';
import { startStack, type Stack } from '../support/stack.js';
import { TestProcess } from '../support/test-process.js';

const PYTHON = resolve('.venv/bin/python');
const secret = `whsec_${Buffer.from('a secret for tests and no more!').toString('base64')}`;
const processes: TestProcess[] = [];

function python(args: string[], env: NodeJS.ProcessEnv = {}) {
  if (!existsSync(PYTHON))
    throw new Error('These tests need .venv. `bash .ci/steps/50-python.sh` makes it and runs them.');
  const started = new TestProcess(args, {
    program: [PYTHON],
    env: { EXECUTOR_SECRET: secret, MODEL: 'stand-in', ...env },
  });
  processes.push(started);
  return started;
}

async function uvicorn(folder: string, app: string, port: number) {
  const server = python(['-m', 'uvicorn', '--app-dir', folder, app, '--port', String(port)]);
  await server.waitForLog('Uvicorn running');
  return Object.assign(server, { port, url: `http://127.0.0.1:${port}/tasks/` });
}

const startScripted = async () => uvicorn('libs/python/tests/live', 'scripted_server:app', await freePort());
const startExample = (port: number) => uvicorn('examples/python', 'app:app', port);

afterAll(() => Promise.all(processes.map((started) => started.kill())));

executorContract('the HTTP executor with a Python server', async () => {
  const server = await startScripted();
  const stopped = async (taskId: string) => void (await server.waitForLog(`stopped ${taskId}`));
  return { executor: new HttpTaskExecutor({ url: server.url, secret }), stopped };
});

describe('with the real services', () => {
  let stack: Stack;
  let example: Awaited<ReturnType<typeof uvicorn>>;
  let scripted: typeof example;
  let gateway: NodeJS.ProcessEnv;
  const prompt = Array.from({ length: 200 }, (_, index) => `word${index}`).join(' ');

  beforeAll(async () => {
    [example, scripted] = await Promise.all([startExample(await freePort()), startScripted()]);
    stack = await startStack({
      tasks: new URL('python-tasks.ts', import.meta.url),
      env: { EXECUTOR_SECRET: secret, EXECUTOR_URL: example.url, SCRIPTED_URL: scripted.url },
    });
    gateway = { GATEWAY_URL: stack.url, GATEWAY_TOKEN: await stack.token() };
  });
  afterAll(() => stack?.stop());

  /** Runs the example, with the stand-in for its model, and causes a fault after the first word. */
  async function askThrough(fault: () => Promise<unknown>) {
    const ask = python(['examples/python/ask.py', prompt], gateway);
    await Promise.race([once(ask.child.stdout, 'data'), ask.exited]);
    await fault();
    expect(await ask.exited).toBe(0);
    return ask.stdout.trim().split('\n[that attempt was withdrawn]\n');
  }

  it('the Python client works on each transport', async () => {
    const pytest = python(
      ['-m', 'pytest', '-q', '-p', 'no:cacheprovider', 'libs/python/tests/live/test_gateway.py'],
      gateway,
    );
    expect(await pytest.exited, pytest.stdout).toBe(0);
  });

  it('a cancellation reaches the Python handler', async () => {
    const taskId = await stack.create('scripted', { updates: [{ kind: 'output', text: 'a' }] });
    await stack.events(taskId, 'TASK_OUTPUT');
    await stack.request(`/tasks/${taskId}/cancel`, { body: {} });
    await scripted.waitForLog(`stopped ${taskId}`);
    expect((await stack.events(taskId)).at(-1)?.type).toBe('TASK_CANCELLED');
  });

  it('the example prints each word once though the gateway is killed', async () => {
    expect(await askThrough(() => stack.gateways[0]!.restart())).toEqual([prompt]);
  });

  it('the example starts its answer again if the Python server is killed', async () => {
    const attempts = await askThrough(() => example.kill().then(() => startExample(example.port)));
    expect(attempts).toEqual([expect.stringMatching(/^word0/), prompt]);
  });

  it('the example starts its answer again if the worker is killed', async () => {
    const attempts = await askThrough(() => stack.workers[0]!.restart());
    expect(attempts).toEqual([expect.stringMatching(/^word0/), prompt]);
  });
});
