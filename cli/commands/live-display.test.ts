import { expect, it } from 'vitest';
import type { TaskEvent } from '../../protocol/events.js';
import { LiveDisplay } from './live-display.js';

function shown(isTTY: boolean, ...events: [TaskEvent['type'], object][]) {
  let screen = '';
  const display = new LiveDisplay({ isTTY, write: (text) => (screen += text) });
  for (const [type, payload] of events) display.show({ type, payload } as TaskEvent);
  display.close();
  return screen;
}

const token = (text: string): [TaskEvent['type'], object] => ['TASK_OUTPUT', { outputId: '1', name: 'a', text }];

it('draws the progress bar only on an empty line, and erases it before any text', () => {
  const screen = shown(
    true,
    ['TASK_PROGRESS', { progress: 50 }],
    token('one '),
    ['TASK_PROGRESS', { progress: 75 }],
    token('two\n'),
  );
  expect(screen).toMatch(/█{10}░{10} 50%/);
  expect(screen).toMatch(/█{15}░{5} 75%/);
  expect(screen.split('\n').map((line) => line.split('\r\x1b[2K').at(-1))).toEqual(['one two', '']);
});

it('says when output is withdrawn', () => {
  expect(shown(false, token('wro'), ['TASK_OUTPUT_RESET', { outputId: '1', reason: 'retry' }], token('right'))).toBe(
    'wro\nThe output of that attempt is withdrawn (retry).\nright\n',
  );
});

it("never passes a task's escape sequences to the terminal", () => {
  const text = 'a\x1b[2J\x9b1m\x07\rb';
  const screen = shown(
    false,
    token(text),
    ['TASK_MESSAGE', { message: text }],
    ['TASK_PROGRESS', { progress: 1, stage: text }],
  );
  expect(screen.replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
});

it("shows a chat task's text, tool calls and results, and none of its chunks", () => {
  const data = (data: object): [TaskEvent['type'], object] => ['TASK_OUTPUT', { outputId: '1', name: 'a', data }];
  const large = JSON.stringify({ type: 'tool-output-available', toolCallId: 'one', output: 'x'.repeat(1000) });
  const screen = shown(
    false,
    data({ uiChunk: { type: 'start-step' } }),
    data({ uiChunk: { type: 'text-start', id: '0' } }),
    token('Looking.'),
    data({ uiChunk: { type: 'text-end', id: '0' } }),
    data({ uiChunk: { type: 'tool-input-available', toolCallId: 'one', toolName: 'find', input: { id: 7 } } }),
    data({ uiChunk: { type: 'tool-input-available', toolCallId: 'two', toolName: 'pay\x1b', input: {} } }),
    data({ uiChunk: { type: 'finish-step' } }),
    data({ uiChunkPiece: large.slice(0, 30), isLast: false }),
    data({ uiChunkPiece: large.slice(30), isLast: true }),
    data({ uiChunk: { type: 'tool-output-error', toolCallId: 'two', errorText: 'No credit' } }),
    data({ rows: 3 }),
  );
  expect(screen.split('\n')).toEqual([
    'Looking.',
    '→ find {"id":7}',
    '→ pay\ufffd {}',
    `← find "${'x'.repeat(399)}…`,
    '← pay\ufffd failed: No credit',
    'a: {"rows":3}',
    '',
  ]);
});
