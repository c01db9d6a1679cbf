import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { RELEASE_VERSION } from '../../cli/broker/release.js';
import { startDev } from '../support/dev.js';
import { tempFolder } from '../support/temp-folder.js';
import { runCli } from '../support/test-process.js';

const TASKS = `
import { randomUUID } from 'node:crypto';
import { defineTask } from 'taskreel';

export const patient = defineTask({
  type: 'patient',
  run: async (_, ctx) => {
    await ctx.step('draw', (step) => step.write(randomUUID()));
    await ctx.waitForSignal('go');
    await ctx.wait({ seconds: 2 });
    return 'done';
  },
});
`;

// It needs Go, the npm registry, and no nats-server on PATH.
it("carries tasks from the fallback to the makers' server and back", { timeout: 600_000 }, async () => {
  const cwd = tempFolder({ 'tasks.ts': TASKS });
  const GOCACHE = execFileSync('go', ['env', 'GOCACHE'], { encoding: 'utf8' }).trim();
  const env = { XDG_CACHE_HOME: join(cwd, 'cache'), GOCACHE, TASKREEL_NATS_SERVER: '' };
  const start = () => startDev(['tasks.ts', '--park-after', '100ms'], { cwd, env });
  const version = () => readFileSync(join(cwd, '.taskreel/nats-version'), 'utf8').trim();
  let dev = await start();

  async function park() {
    const taskId = await dev.api.create('patient');
    return { taskId, events: await dev.api.events(taskId, 'TASK_OUTPUT') };
  }
  async function signal({ taskId }: { taskId: string }) {
    expect(
      (await dev.api.request(`/tasks/${taskId}/signals/go`, { body: { clientSignalId: 'go' } })).status,
    ).toBeLessThan(300);
  }
  async function expectWhole({ taskId, events }: Awaited<ReturnType<typeof park>>) {
    expect(await dev.api.result(taskId)).toBe('done');
    const all = await dev.api.events(taskId);
    expect(all.slice(0, events.length)).toEqual(events);
    expect(all.filter(({ type }) => type === 'TASK_OUTPUT')).toHaveLength(1);
  }

  expect(dev.stdout).toMatch(/Fetching nats-server 2.14.0[^]*third party's build/);
  const [first, second] = [await park(), await park()];
  await dev.terminate();

  const install = await runCli(['broker', 'install', '--from', 'source'], { env });
  expect(install.stdout, install.stderr).toContain(`Installed nats-server ${RELEASE_VERSION} at `);
  dev = await start();
  expect(version()).toBe(RELEASE_VERSION);
  expect(dev.stdout).not.toContain('broker install');
  await signal(first);
  await expectWhole(first);
  const third = await park();
  await signal(second);
  await dev.kill();

  rmSync(dirname(install.stdout.trim().split(' at ')[1]!), { recursive: true });
  dev = await start();
  expect(version()).toBe('2.14.0');
  expect(dev.stdout).toContain(`was last used by NATS ${RELEASE_VERSION}, and this is 2.14.0.`);
  await signal(third);
  for (const task of [first, second, third]) await expectWhole(task);
});
