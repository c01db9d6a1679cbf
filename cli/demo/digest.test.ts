import { expect, it } from 'vitest';
import { LocalDurableTestRunner, type InvokeRequest } from '../../libs/testing/index.js';
import { digest } from './digest.js';
import { splitSections } from './summary.js';

const TEXT = [
  '# Bees',
  'It was a Tuesday. Bees carry pollen between flowers.',
  'Flowers reward bees with nectar and pollen. Nobody minded.',
  '# Café',
  'Zoë’s café opens early.',
].join('\r\n');

const SECTIONS = [
  { title: 'Bees', summary: 'Bees carry pollen between flowers. Flowers reward bees with nectar and pollen.' },
  { title: 'Café', summary: 'Zoë’s café opens early.' },
];

function start(payload: object, attachments?: InvokeRequest['attachments']) {
  const runner = new LocalDurableTestRunner({ handlerFunction: digest });
  return { runner, done: runner.run({ payload: { wordDelayMs: 0, ...payload }, attachments }) };
}

it('keeps the sentences that carry each section, and streams what it returns', async () => {
  const { runner, done } = start({ text: TEXT });
  expect((await done).getResult()).toEqual({ sections: SECTIONS });
  const streamed = runner.getEvents().map(({ payload }) => ('text' in payload ? payload.text : ''));
  expect(streamed.join('')).toBe(SECTIONS.map(({ title, summary }) => `## ${title}\n${summary}\n\n`).join(''));
});

it('reads a file that PowerShell saved', async () => {
  const { done } = start({}, [{ name: 'notes.txt', content: Buffer.from(`\ufeff${TEXT}`, 'utf16le') }]);
  expect((await done).getResult()).toEqual({ sections: SECTIONS });
});

it.each([
  [[{ name: 'report.txt', content: '%PDF-1.7' }], 'report.txt is a PDF'],
  [[{ name: 'big.txt', content: 'a '.repeat(1_500_000) }], 'The text is 2.9 MiB; digest takes up to 2 MiB.'],
  [[], 'There is nothing to digest'],
])('fails at once, naming the cause (%#)', async (attachments, cause) => {
  expect((await start({}, attachments).done).getError().errorMessage).toContain(cause);
});

it('withholds a digest that is rejected', async () => {
  const { runner, done } = start({ text: TEXT, approval: true });
  await runner.getOperation('review').sendAction({ actionType: 'reject' });
  expect((await done).getResult()).toEqual({ sections: [], approved: false });
});

it.each(['A short sentence. ', '蜜蜂传播花粉。', 'x😀'])('loses nothing when it cuts a long run of %j', (unit) => {
  const texts = splitSections(unit.repeat(3000), 'Text').map(({ text }) => text);
  expect(texts.every((text) => text.length <= 4000 && text.isWellFormed())).toBe(true);
  expect(texts.join('').replaceAll(' ', '')).toBe(unit.repeat(3000).replaceAll(' ', ''));
});
