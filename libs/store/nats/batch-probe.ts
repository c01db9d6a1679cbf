import type { BatchLink, Write } from '../group-commit.js';
import type { JetStreamApi } from './api.js';

const SINGLES = 8;
const BATCHES = 3;
const BATCH_WRITES = 100;
/** Batches must save at least this part of the time. */
const LEAST_SAVING = 0.4;

/** A subject that may be written to and purged. */
export interface Scratch {
  stream: string;
  subject: string;
  data: string;
}

/**
 * Resolves true if batches pay. JetStream does not say whether it syncs each write, so this times single writes and
 * batches. They are sent all at once and timed by the broker's own stamps, which leaves out the network and this process.
 */
export async function measureBatches(link: BatchLink, api: JetStreamApi, scratch: Scratch): Promise<boolean> {
  const write: Write = { subject: scratch.subject, data: scratch.data, options: undefined };
  const singles = Array.from({ length: SINGLES }, () => link.one(write));
  const batches = Array.from({ length: BATCHES }, () => {
    const batch = link.all(Array.from({ length: BATCH_WRITES }, () => write));
    singles.push(link.one(write));
    return batch;
  });
  try {
    const [sequences, stored] = await Promise.all([Promise.all(singles), Promise.all(batches)]);
    if (stored.includes(undefined)) return false;
    const times = await Promise.all(sequences.map((seq) => storedAtMs(api, scratch.stream, seq)));
    const gaps = times.slice(1).map((at, index) => at - (times[index] ?? 0));
    return batchesPay(gaps.slice(0, SINGLES - 1), gaps.slice(SINGLES - 1));
  } finally {
    await api.call(`STREAM.PURGE.${scratch.stream}`, { filter: scratch.subject });
  }
}

/** Each gap around a batch includes one single write. A busy disk only lengthens a gap, so the short ones count. */
export function batchesPay(singleGapsMs: number[], batchGapsMs: number[]): boolean {
  const single = [...singleGapsMs].sort((a, b) => a - b)[Math.floor(singleGapsMs.length / 3)] ?? 0;
  return Math.min(...batchGapsMs) - single < single * BATCH_WRITES * (1 - LEAST_SAVING);
}

/** With the fraction that `Date` would drop. */
async function storedAtMs(api: JetStreamApi, stream: string, seq: number | undefined): Promise<number> {
  const reply = await api.call<{ message: { time: string } }>(`STREAM.MSG.GET.${stream}`, { seq });
  const [, second = '', fraction = '0'] = /^(.*?)(\.\d+)?Z$/.exec(reply?.message.time ?? '') ?? [];
  return Date.parse(`${second}Z`) + Number(fraction) * 1000;
}
