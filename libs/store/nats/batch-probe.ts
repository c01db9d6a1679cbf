import type { BatchLink, Write } from '../group-commit.js';
import type { JetStreamApi } from './api.js';

const SINGLES = 8;
const BATCHES = 4;
const BATCH_WRITES = 48;
/** Batches must save at least this part of the time. */
const LEAST_SAVING = 0.4;

/** A subject that may be written to and purged. */
export interface Scratch {
  stream: string;
  subject: string;
  data: string;
}

/**
 * JetStream does not say whether it syncs each write, so this times single writes and batches. They are sent all at once
 * and timed by the broker's own stamps, which leaves out the network and this process's event loop.
 */
export async function measureSmallestBatch(link: BatchLink, api: JetStreamApi, scratch: Scratch): Promise<number> {
  const write: Write = { subject: scratch.subject, data: scratch.data, options: undefined };
  const singles = Array.from({ length: SINGLES }, () => link.one(write));
  const batches = Array.from({ length: BATCHES }, () => {
    const batch = link.all(Array.from({ length: BATCH_WRITES }, () => write));
    singles.push(link.one(write));
    return batch;
  });
  try {
    const [sequences, stored] = await Promise.all([Promise.all(singles), Promise.all(batches)]);
    if (stored.includes(undefined)) return Infinity;
    const times = await Promise.all(sequences.map((seq) => storedAtMs(api, scratch.stream, seq)));
    const gaps = times.slice(1).map((at, index) => at - (times[index] ?? 0));
    return smallestBatchFor(gaps.slice(0, SINGLES - 1), gaps.slice(SINGLES - 1));
  } finally {
    await api.call(`STREAM.PURGE.${scratch.stream}`, { filter: scratch.subject });
  }
}

/** Each gap around a batch includes one single write. A busy disk only lengthens a gap, so the short ones count. */
export function smallestBatchFor(singleGapsMs: number[], batchGapsMs: number[]): number {
  const single = [...singleGapsMs].sort((a, b) => a - b)[Math.floor(singleGapsMs.length / 3)] ?? 0;
  const writesWorth = (Math.min(...batchGapsMs) - single) / single;
  const pays = single > 0 && writesWorth <= BATCH_WRITES * (1 - LEAST_SAVING);
  return pays ? Math.max(2, Math.ceil(writesWorth)) : Infinity;
}

/** With the fraction that `Date` would drop. */
async function storedAtMs(api: JetStreamApi, stream: string, seq: number | undefined): Promise<number> {
  const reply = await api.call<{ message: { time: string } }>(`STREAM.MSG.GET.${stream}`, { seq });
  const [, second = '', fraction = '0'] = /^(.*?)(\.\d+)?Z$/.exec(reply?.message.time ?? '') ?? [];
  return Date.parse(`${second}Z`) + Number(fraction) * 1000;
}
