import { EVERY_SUBJECT, type Broker, type Stored } from './broker.js';

export const PAGE_MESSAGES = 1000;
/** A window is sized to hold this many messages, and is read in lanes that each hold a few. */
const WINDOW_MESSAGES = 32;
const LANE_MESSAGES = 4;
const WINDOW_GROWTH = 8;
/** An empty window this wide suggests that the list has begun after it. */
const WIDE_WINDOW = 10_000;

const SINGLE_STEPS = 4;
/** A replica that lags finds nothing near the head, but does further back. */
const SEEK_TRIES = 3;
const LAG_STRIDE = 64;

/** A batch read of a bucket pays once it brings a record for about every this many keys that the bucket may have. */
const KEYS_FOR_A_RECORD = 60;

type Next = (from: number) => Promise<Stored | undefined>;

/**
 * Pages through a subject from `from` to `last`, or a little past it. Replicas are cheap to read but may lag, so the
 * leader is asked when one has nothing. It ends early only if the messages were purged.
 */
export async function* readThrough(
  broker: Broker,
  stream: string,
  subject: string,
  from: number,
  last: number,
  pageMessages = PAGE_MESSAGES,
): AsyncGenerator<Stored[]> {
  while (from <= last) {
    let page = await broker.read(stream, subject, from, Math.min(pageMessages, last - from + 1));
    if (page.length === 0) page = [await broker.next(stream, subject, from)].filter((next) => next !== undefined);
    const end = page.at(-1);
    if (!end) return;
    yield page;
    from = end.sequence + 1;
  }
}

/**
 * Pages through a bucket from `from` to `last`. For a batch read NATS counts all of a bucket's keys, and stops its writes
 * meanwhile: about 30 ms for each 100,000. So the records are read singly, unless they are many and the bucket is small.
 */
export async function* readBucket(
  broker: Broker,
  stream: string,
  from: number,
  last: number,
): AsyncGenerator<Stored[]> {
  const next: Next = (from) => broker.next(stream, EVERY_SUBJECT, from);
  while (from <= last) {
    const first = await next(from);
    if (!first || first.sequence > last) return;
    const before = Math.min(last + 1, first.sequence + PAGE_MESSAGES);
    const span = before - first.sequence - 1;
    let rest: Stored[];
    if (span > WINDOW_MESSAGES && span * KEYS_FOR_A_RECORD > last) {
      rest = await broker.read(stream, EVERY_SUBJECT, first.sequence + 1, span);
      from = (rest.at(-1) ?? first).sequence + 1;
    } else {
      rest = (await inLanes(next, first.sequence + 1, before, Math.ceil(span / WINDOW_MESSAGES))) ?? [];
      from = before;
    }
    yield [first, ...rest.filter(({ sequence }) => sequence <= last)];
  }
}

/**
 * A message of a subject before a sequence that `fits`, and not far behind the last such: it steps back singly and then
 * in strides that double. It asks replicas, so what it finds is only a place to read on from, and it may find nothing.
 */
export async function seekBack(
  broker: Broker,
  stream: string,
  subject: string,
  before: number,
  fits: (stored: Stored) => boolean,
): Promise<Stored | undefined> {
  for (let steps = 1, misses = 0, stride = 0; misses < SEEK_TRIES; steps++) {
    const stored = await broker.previous(stream, subject, before - stride);
    if (stored && fits(stored)) return stored;
    if (stored) {
      before = stored.sequence;
      stride = steps < SINGLE_STEPS ? 0 : 2 * stride + 1;
    } else {
      misses += 1;
      stride = steps > SINGLE_STEPS ? Math.floor(stride / 2) : LAG_STRIDE ** misses;
    }
  }
  return undefined;
}

/**
 * The messages of a list before a sequence, newest first. JetStream is quick only forwards, so this reads windows of
 * sequences that widen where the list is sparse and narrow where it is dense.
 */
export async function* readBackwards(
  broker: Broker,
  stream: string,
  list: string,
  before = Infinity,
): AsyncGenerator<Stored> {
  const next: Next = (from) => broker.next(stream, list, from);
  const last = await broker.last(stream, list);
  if (!last) return;
  if (last.sequence < before) yield last;
  before = Math.min(before, last.sequence);
  let oldest: number | undefined;
  for (let width = WINDOW_MESSAGES, expected = 0; before > (oldest ?? 1);) {
    const from = Math.max(oldest ?? 1, before - width);
    const window = await inLanes(next, from, before, Math.max(1, Math.floor(expected / LANE_MESSAGES)));
    if (!window) {
      width = Math.ceil((before - from) / WINDOW_GROWTH);
      continue;
    }
    for (const stored of window.reverse()) yield stored;
    before = from;
    if (window.length === 0 && width >= WIDE_WINDOW) {
      oldest ??= (await next(0))?.sequence ?? before;
    }
    const growth = Math.min(WINDOW_GROWTH, WINDOW_MESSAGES / window.length);
    width = Math.ceil(width * growth);
    expected = window.length * growth;
  }
}

/** Undefined if a lane holds too many. */
async function inLanes(next: Next, from: number, before: number, lanes: number): Promise<Stored[] | undefined> {
  const edge = (lane: number): number => from + Math.ceil(((before - from) * lane) / lanes);
  const found = await Promise.all(
    Array.from({ length: lanes }, (_, lane) => between(next, edge(lane), edge(lane + 1))),
  );
  return found.every((lane) => lane !== undefined) ? found.flat() : undefined;
}

/** One at a time: to end a batch read, NATS counts what is left, which loads up to half the stream and stops writes. */
async function between(next: Next, from: number, before: number): Promise<Stored[] | undefined> {
  const found: Stored[] = [];
  while (from < before) {
    const stored = await next(from);
    if (!stored || stored.sequence >= before) break;
    if (found.push(stored) > WINDOW_MESSAGES) return undefined;
    from = stored.sequence + 1;
  }
  return found;
}
