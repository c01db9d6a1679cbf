import { TaskError } from 'taskreel';
import { scriptedModel } from 'taskreel/agent';
import { TaskreelClient } from 'taskreel/client';
import { LocalDurableTestRunner } from 'taskreel/testing';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { mintToken } from './support/api.js';
import { writeSamples } from './support/doc-samples.js';
import { startLocalStack } from './support/local-stack.js';

const { samples } = writeSamples(['docs/recipes.md'])[0]!;

// What a recipe declares, it finds as a global.
vi.stubGlobal('model', scriptedModel([{ text: 'Nothing much.' }]));
const { survey, trip, render, setBriefing, locate, assistant } = Object.assign(
  {},
  ...(await Promise.all(samples.map(({ path }) => import(path)))),
);
const runnerOf = (handlerFunction: any) =>
  new LocalDurableTestRunner({ handlerFunction, skipTime: true, replayAfterEveryCheckpoint: true });

it('fans out five at a time, and goes on past a failure', async () => {
  let [running, most] = [0, 0];
  vi.stubGlobal('summarise', async (url: string) => {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    running--;
    if (url === 'b') throw new TaskError('Gone.');
    return url.toUpperCase();
  });
  const execution = await runnerOf(survey).run({ payload: { urls: [...'abcdefgh'] } });
  expect(execution.getResult()).toEqual({ summaries: [...'ACDEFGH'], failed: ['b'] });
  expect(most).toBe(5);
});

it.each(['FAILED', 'STOPPED'])('undoes each booking once, last first, in a task that ends as %s', async (status) => {
  const runner = runnerOf(trip);
  const calls: string[] = [];
  vi.stubGlobal('unbook', async (what: string) => calls.push(`-${what}`));
  vi.stubGlobal('book', async (what: string) => {
    calls.push(`+${what}`);
    if (what !== 'hotel') return;
    if (status === 'FAILED') throw new TaskError('No rooms.');
    runner.cancel();
    await new Promise(() => undefined);
  });
  expect((await runner.run()).getStatus()).toBe(status);
  expect(calls).toEqual(['+flight', '+hotel', '-hotel', '-flight']);
});

describe('on the real services', () => {
  let stack: Awaited<ReturnType<typeof startLocalStack>>;
  const clientOf = (owner: string) => new TaskreelClient({ baseUrl: stack.url, token: () => mintToken(owner) });
  beforeAll(async () => {
    stack = await startLocalStack({ tasks: [render, locate, assistant] });
    vi.stubEnv('GATEWAY_URL', stack.url);
  });
  afterAll(() => stack.stop());

  it('takes a webhook that comes before the job has been acknowledged', async () => {
    vi.stubGlobal('startRender', ({ scene, notifyUrl }: any) =>
      fetch(notifyUrl, { method: 'POST', body: JSON.stringify({ file: `${scene}.mp4` }) }),
    );
    expect(await stack.run('render', { scene: 'dawn' })).toEqual({ file: 'dawn.mp4' });
  });

  it("keeps one schedule for each user, which writes in that user's conversation", async () => {
    const [ada, bo] = [clientOf('ada'), clientOf('bo')];
    await setBriefing(ada, 6, 'UTC');
    await setBriefing(ada, 7, 'Europe/Oslo');
    await setBriefing(bo, 9, 'Asia/Tokyo');
    expect((await ada.listSchedules()).schedules).toMatchObject([{ cron: '0 7 * * *', timeZone: 'Europe/Oslo' }]);

    await ada.awaitResult((await ada.runSchedule('briefing')).taskId);
    expect(JSON.stringify(await ada.listMessages('briefings'))).toContain('Nothing much.');
    expect((await bo.listMessages('briefings')).messages).toEqual([]);
  });

  it('makes ten calls in a minute, and has the eleventh task wait', async () => {
    const geocode = vi.fn(async () => ({ lat: 1, lon: 2 }));
    vi.stubGlobal('geocode', geocode);
    await Promise.all(Array.from({ length: 10 }, () => stack.run('locate', { address: 'Oslo' })));
    const client = clientOf('ada');
    const { taskId } = await client.createTask({ taskType: 'locate', input: { address: 'Oslo' } });
    await expect
      .poll(async () => (await client.getTask(taskId)).waitingOn, { timeout: 30_000 })
      .toMatchObject([{ kind: 'throttle' }]);
    expect(geocode).toHaveBeenCalledTimes(10);
  });
});
