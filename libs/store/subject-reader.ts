import type { Broker, Stored } from './broker.js';

export const PAGE_MESSAGES = 1000;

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
