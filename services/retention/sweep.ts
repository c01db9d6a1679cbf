import type { Logger } from '../../libs/process/index.js';
import {
  BrokerUnavailableError,
  EVERY_SUBJECT,
  fewAtOnce,
  type Place,
  type Store,
  type Stored,
} from '../../libs/store/index.js';

const PAGE_MESSAGES = 200;
export const AT_ONCE = 8;
/** The least time that a record is given to follow what is written before it. */
export const SETTLE_MS = 10_000;

/** A visit to each message of a stream, once it has reached an age. */
export interface Sweep {
  name: string;
  place: Place;
  filter?: string;
  ageMs: number;
  /** Before each page's visits, with the page's last sequence. */
  beforePage?(last: number): Promise<void>;
  visit(message: Stored): Promise<void>;
  /** After each page's visits, and before its cursor is saved. */
  afterPage?(): Promise<void>;
}

export async function cursorOf(store: Store, name: string): Promise<number> {
  return (await store.catalog.bucket<{ sequence: number }>().read(`cursor.${name}`))?.sequence ?? 0;
}

/**
 * Visits the next page, and resolves true if more may be due. Messages lie in order of age and the cursor is stored,
 * so the work follows what is due and not what is kept. A record that is rewritten moves to the end, and comes up again.
 */
export async function sweepPage(store: Store, sweep: Sweep, logger: Logger): Promise<boolean> {
  const { name, place, filter = EVERY_SUBJECT } = sweep;
  const from = (await cursorOf(store, name)) + 1;
  const isDue = (message: Stored): boolean => message.at <= Date.now() - sweep.ageMs;
  // A filter and a batch read each cost more the more is stored, so they wait until something is due.
  for (const subjects of new Set([EVERY_SUBJECT, filter])) {
    const first = await store.broker.next(place.name, subjects, from);
    if (!first || !isDue(first)) return false;
  }
  const page = await (place.kind === 'bucket' && filter === EVERY_SUBJECT
    ? readUntilYoung(store, place, from, isDue)
    : store.broker.read(place.name, filter, from, PAGE_MESSAGES));
  const young = page.findIndex((message) => !isDue(message));
  const due = young < 0 ? page : page.slice(0, young);
  const visit = (message: Stored): Promise<void> =>
    sweep.visit(message).catch((error: unknown) => {
      if (error instanceof BrokerUnavailableError) throw error;
      logger.error({ err: error, subject: message.subject }, 'Retention could not read a record, and left it.');
    });
  const last = due.at(-1);
  if (!last) return false;
  await sweep.beforePage?.(last.sequence);
  await fewAtOnce(due, AT_ONCE, visit);
  await sweep.afterPage?.();
  await store.catalog.bucket<{ sequence: number }>().write(`cursor.${name}`, { sequence: last.sequence });
  return young < 0;
}

/** One at a time, because a batch read of a bucket stops its writes while NATS counts all its keys. */
async function readUntilYoung(
  store: Store,
  { name }: Place,
  from: number,
  isDue: (message: Stored) => boolean,
): Promise<Stored[]> {
  const page: Stored[] = [];
  while (page.length < PAGE_MESSAGES) {
    const next = await store.broker.next(name, EVERY_SUBJECT, from);
    if (!next) break;
    page.push(next);
    if (!isDue(next)) break;
    from = next.sequence + 1;
  }
  return page;
}
