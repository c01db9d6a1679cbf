import { defineTask } from 'taskreel';
import { expect, it } from 'vitest';
import { sendSignal } from '../../libs/lifecycle/index.js';
import { eventually, installations } from '../control/local.js';
import { bytesRead } from '../support/bytes-read.js';
import { storeOf } from '../support/store.js';

const start = installations();
const [TURNS_PER_GENERATION, LAST_TURN, AT_ONCE] = [100, 10_050, 50];

it('reads no more for a wake at turn 2,000 than at turn 200, and takes more than 10,000 signals', async () => {
  let reached = 0;
  const endless = defineTask({
    type: 'endless',
    async run({ turn, sum }: { turn: number; sum: number }, ctx): Promise<number> {
      do {
        sum += await ctx.waitForSignal<number>('add');
        reached = Math.max(reached, ++turn);
        if (turn === LAST_TURN) return sum;
      } while (turn % TURNS_PER_GENERATION !== 0);
      return ctx.continueWith({ turn, sum });
    },
  });
  const stack = await start({ tasks: [endless] });
  const store = await storeOf(stack.settings);
  const task = (await store.tasks.get(await stack.create('endless', { turn: 0, sum: 0 })))!;
  let sent = 0;
  async function play(upTo: number): Promise<void> {
    while (sent < upTo) {
      const turns = Array.from({ length: Math.min(AT_ONCE, upTo - sent) }, () => ++sent);
      const send = (turn: number) => sendSignal(store, task, { name: 'add', clientSignalId: `${turn}`, payload: turn });
      await Promise.all(turns.map(send));
      await expect.poll(() => reached, { interval: 2, timeout: 20_000 }).toBe(sent);
    }
  }
  const rests = () =>
    eventually(async () => {
      const { phase, open } = await store.log.state(task);
      expect([phase.phase, open.size]).toEqual(['parked', 1]);
      const { waiting, delivered } = (await store.broker.backlog(store.receipts.place.name, 'orchestrator'))!;
      expect(waiting + delivered).toBe(0);
    });
  /** The last turn of a generation is its dearest. */
  async function wakeAt(turn: number): Promise<number> {
    await play(turn - 1);
    await rests();
    return bytesRead(() => play(turn));
  }

  const [early, late] = [await wakeAt(200), await wakeAt(2000)];
  console.info(`A wake read ${early} bytes at turn 200, and ${late} at turn 2,000.`);
  expect(late).toBeLessThan(2 * early);
  await play(LAST_TURN);
  expect(await stack.result(task.id)).toBe((LAST_TURN * (LAST_TURN + 1)) / 2);
}, 200_000);
