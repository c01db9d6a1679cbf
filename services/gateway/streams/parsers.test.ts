import { once } from 'node:events';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Receiver } from 'ws';
import { clientFrame } from '../../../protocol/streams.js';
import { HttpError } from '../http-error.js';
import { parseClientFrame } from './client-frame.js';
import { closeReason } from './close-codes.js';
import { parseCursor } from './cursor.js';
import { textFrames } from './text-frames.js';

const SEEDED = { seed: 20_261_221, numRuns: 2000 };
const anyText = fc.string({ unit: 'binary' });

function statusOr<T>(parse: () => T): T | number {
  try {
    return parse();
  } catch (error) {
    if (error instanceof HttpError) return error.status;
    throw error;
  }
}

describe('a cursor', () => {
  it('reads back every event id', () => {
    const sequence = fc.integer({ min: 1, max: Number.MAX_SAFE_INTEGER });
    fc.assert(
      fc.property(sequence, fc.nat(), (sequence, number) => {
        expect(parseCursor(`${sequence}-${number}`)).toEqual({ sequence, number });
      }),
      SEEDED,
    );
  });

  it('is the start, the one spelling of an event id, or a clear refusal', () => {
    const nearMiss = fc.string({ unit: fc.constantFrom(...'0011223399--.e+ \n٣'), maxLength: 8 });
    fc.assert(
      fc.property(fc.oneof(anyText, nearMiss, fc.stringMatching(/^\d{1,25}-\d{1,25}$/)), (text) => {
        const cursor = statusOr(() => parseCursor(text));
        if (typeof cursor === 'number') expect([400, 410]).toContain(cursor);
        else if (cursor) expect(`${cursor.sequence}-${cursor.number}`).toBe(text);
        else expect(['', '0', '0-0']).toContain(text);
      }),
      SEEDED,
    );
  });
});

describe("a client's frame", () => {
  const valid = JSON.stringify({ action: 'subscribe', taskId: 'task', lastEventId: null });

  it('is a valid frame or a clear refusal, whatever its bytes', () => {
    const shaped = fc.record(
      {
        action: fc.oneof(fc.constantFrom('subscribe', 'unsubscribe'), fc.jsonValue()),
        taskId: fc.oneof(anyText, fc.jsonValue()),
        lastEventId: fc.oneof(anyText, fc.jsonValue()),
      },
      { requiredKeys: [] },
    );
    const mutated = fc
      .tuple(fc.nat(valid.length - 1), fc.nat(255))
      .map(([at, byte]) => Buffer.from(valid).fill(byte, at, at + 1));
    const json = fc.oneof(shaped, fc.jsonValue()).map((value) => Buffer.from(JSON.stringify(value)));
    fc.assert(
      fc.property(fc.oneof(fc.uint8Array(), mutated, json), (bytes) => {
        const frame = statusOr(() => parseClientFrame(bytes));
        if (typeof frame === 'number') expect([400, 413, 422]).toContain(frame);
        else expect(clientFrame.parse(JSON.parse(Buffer.from(bytes).toString()))).toEqual(frame);
      }),
      SEEDED,
    );
  });

  it('may start with a byte order mark', () => {
    expect(parseClientFrame(Buffer.from(`\uFEFF${valid}\r\n`))).toEqual(JSON.parse(valid));
  });
});

it('cuts a close reason to what a frame holds, between characters', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary', maxLength: 200, size: 'max' }), (message) => {
      const reason = closeReason(message);
      expect(reason.length).toBeLessThanOrEqual(123);
      expect(message.startsWith(reason.toString())).toBe(true);
    }),
    { ...SEEDED, numRuns: 200 },
  );
});

it('frames texts as ws reads them, on both sides of each length boundary', async () => {
  const texts = [0, 1, 125, 126, 127, 65_535, 65_536].flatMap((bytes) => ['x'.repeat(bytes), 'é'.repeat(bytes >> 1)]);
  const received: string[] = [];
  const receiver = new Receiver().on('message', (data: Buffer) => received.push(data.toString()));
  await once(receiver.end(textFrames(texts)), 'finish');
  expect(received).toEqual(texts);
});
