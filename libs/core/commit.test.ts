import fc from 'fast-check';
import { expect, it } from 'vitest';
import { eventPayloads, type EventType } from '../../protocol/events.js';
import {
  decodeEntries,
  decodeEvents,
  encodeEntries,
  encodeEvents,
  joinSections,
  splitSections,
  type CommitHeader,
  type Entry,
} from './commit.js';
import { FormatError } from './errors.js';
import type { StoredEvent } from './event.js';
import { emptyState, fold } from './task-state.js';

const SEEDED = { seed: 20_301, numRuns: 500 };
const awkward = fc.constantFrom(
  '\n',
  '\r',
  ' ',
  '"',
  '\\',
  '\u2028',
  '\ud800',
  '\0',
  '😀',
  'a',
  '\nTASK_COMPLETED {}\n',
);
const text = fc.string({ unit: awkward });
const commits = fc.record({
  header: text.map((version): CommitHeader => ({ at: 1, mark: { phase: 'parked', version } })),
  entries: fc.array(text.map((value): Entry => ({ kind: 'finish', id: '1', at: 1, status: 'SUCCEEDED', value }))),
  events: fc.array(
    fc.record({
      type: fc.constantFrom(...(Object.keys(eventPayloads) as EventType[])),
      payload: text.map((value) => JSON.stringify({ text: value })),
    }),
  ),
});

function encode({ header, entries, events }: { header: CommitHeader; entries: Entry[]; events: StoredEvent[] }) {
  return joinSections(header, encodeEntries(entries), encodeEvents(events));
}

function decode(message: Buffer) {
  const { header, entries, events } = splitSections(message);
  return { header, entries: decodeEntries(entries), events: decodeEvents(events) };
}

function readOrRefuse(message: Buffer) {
  try {
    fold(emptyState(), { ...decode(message).header, ...decode(message), sequence: 1 });
  } catch (error) {
    expect(error).toBeInstanceOf(FormatError);
  }
}

it("reads back what was written, so no user's text can pose as an event or leave the checkpoints", () => {
  fc.assert(
    fc.property(commits, (commit) => {
      expect(decode(encode(commit))).toEqual({ ...commit, header: { ...commit.header, v: 2 } });
    }),
    SEEDED,
  );
});

it('never reads part of an event from a commit that was cut short', () => {
  fc.assert(
    fc.property(commits, fc.nat(), (commit, at) => {
      const whole = encode(commit);
      const cut = whole.subarray(0, at % whole.length);
      if (cut.at(-1) !== 10 || cut.indexOf(10) === cut.length - 1) expect(() => decode(cut)).toThrow(FormatError);
      else expect(decode(cut).events).toEqual(commit.events.slice(0, decode(cut).events.length));
    }),
    SEEDED,
  );
});

it('reads a damaged commit, or refuses it as one that cannot be read', () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(commits, damage, (commit, changes) => {
      const message = encode(commit);
      for (const [at, byte] of changes) message[at % message.length] = byte;
      readOrRefuse(message);
    }),
    SEEDED,
  );
});

it('does the same for any JSON in place of the header or the checkpoints', () => {
  const json = fc.oneof(
    fc.json({ maxDepth: 1 }),
    fc.json({ maxDepth: 1 }).map((member) => `[${member}]`),
  );
  fc.assert(
    fc.property(json, (value) => {
      readOrRefuse(Buffer.from(`${value}\n\n`));
      readOrRefuse(Buffer.from(`{"v":1,"at":1}\n${value}\n`));
    }),
    SEEDED,
  );
});

it('names both formats when a commit is from a newer release', () => {
  expect(() => decode(Buffer.from('{"v":3,"at":1}\n\n'))).toThrow(/format 3.*format 2/);
});
