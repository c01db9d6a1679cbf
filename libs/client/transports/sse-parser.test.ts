import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SseParser } from './sse-parser.js';

const line = fc.string({ unit: 'binary' }).map((text) => text.replace(/[\r\n]/g, ''));
const noise = fc.constantFrom(': comment', 'id: 1-0', 'retry: 10', 'event: x', 'database: no', 'DATA: no');
const event = fc.record({
  lines: fc.array(line, { minLength: 1, maxLength: 3 }),
  noise: fc.array(noise, { maxLength: 2 }),
});
const cuts = fc.array(fc.nat(), { maxLength: 30 });

function parseInPieces(bytes: Uint8Array, at: number[]) {
  const parser = new SseParser();
  const decoder = new TextDecoder();
  const ends = [...at.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return ends.flatMap((end, i) => parser.push(decoder.decode(bytes.subarray(ends[i - 1] ?? 0, end), { stream: true })));
}

it('reads the same events with any line ending, wherever the bytes are cut', () => {
  fc.assert(
    fc.property(fc.array(event), fc.constantFrom('\n', '\r\n', '\r'), fc.boolean(), cuts, (events, eol, bom, at) => {
      const lines = events.flatMap((e) => [...e.noise, ...e.lines.map((text) => `data: ${text}`), '']);
      const bytes = new TextEncoder().encode((bom ? '\uFEFF' : '') + lines.map((text) => text + eol).join(''));
      expect(parseInPieces(bytes, at)).toEqual(events.map((e) => e.lines.join('\n')));
    }),
    { seed: 1, numRuns: 500 },
  );
});

it('reads arbitrary text in pieces as it reads it whole', () => {
  const fragment = fc.constantFrom('data', 'data:', ':', ' ', '\r', '\n', '\n\n', 'é', '👋', '\0', 'x');
  fc.assert(
    fc.property(fc.array(fragment, { size: 'medium' }), cuts, (fragments, at) => {
      const text = fragments.join('');
      expect(parseInPieces(new TextEncoder().encode(text), at)).toEqual(new SseParser().push(text));
    }),
    { seed: 2, numRuns: 1000 },
  );
});

it('holds back an event whose blank line has not arrived', () => {
  expect(new SseParser().push('data: whole\n\ndata: {"cut":true}\n')).toEqual(['whole']);
});

it('drops one space after the colon and no more', () => {
  expect(new SseParser().push('data:a\n\ndata:  b\n\ndata\n\n')).toEqual(['a', ' b', '']);
});

it('refuses an event that never ends', () => {
  const parser = new SseParser(10);
  parser.push('data: 123456\n');
  expect(() => parser.push('data: 789012')).toThrow('longer than 10 characters');
});
