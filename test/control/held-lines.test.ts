import { expect, it } from 'vitest';
import { installations } from './local.js';
import { storeOf } from '../support/store.js';
import { HeldLines } from '../../services/orchestrator/held-lines.js';

const start = installations();

it('keeps only part of a long backlog in memory, yet sees the owner behind it and passes on all in order', async () => {
  const { held } = await storeOf((await start({ orchestrator: false })).settings);
  const add = (owner: string, after: number) => {
    const item = { task: { id: 'id', life: 'life', segment: 1 }, after, type: 'job', version: '1' };
    return held.add('line', owner, 0, { kind: 'item', ...item }, `${after}`);
  };
  const numbers = Array.from({ length: 3500 }, (_, at) => at + 1);
  await Promise.all(numbers.map((number) => add('ann', number)));
  await add('bob', 0);

  const [line] = (await new HeldLines(held).catchUp()).lines;
  expect(line!.rota.size).toBeLessThan(numbers.length);
  const order: number[] = [];
  while (!line!.isEmpty) {
    const entries = line!.rota.takeWhile((_, taken) => taken < 700);
    order.push(...entries.map(({ value }) => (value.kind === 'item' ? value.after : NaN)));
    await line!.passed(entries);
  }
  expect(order).toEqual(numbers.toSpliced(1, 0, 0));
  expect(await held.isEmpty()).toBe(true);
});
