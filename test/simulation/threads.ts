import { EventEmitter, on } from 'node:events';
import { parentPort, Worker, workerData } from 'node:worker_threads';

/** Nearly all that a run allocates dies with it, and a young generation that holds most of one is cheap to collect. */
const YOUNG_GENERATION_MB = 192;

/**
 * Runs this program again in `jobs` threads, which share out the numbers below `count`, and yields their answers as
 * they come. Once `stopped`, each finishes the number that it has.
 */
export async function* inThreads<Answer>(jobs: number, count: number, argv: string[], stopped: () => boolean) {
  const next = new Int32Array(new SharedArrayBuffer(4));
  const hub = new EventEmitter();
  const answers = on(hub, 'answer');
  const tell = (news: object) => hub.emit('answer', news);
  for (let job = 0; job < jobs; job++) {
    const resourceLimits = { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB };
    new Worker(new URL(import.meta.url), { argv, workerData: { next, count }, resourceLimits })
      .on('message', (answer) => tell({ answer }))
      .on('error', (error) => tell({ error }))
      .on('exit', () => tell({ over: true }));
  }
  for await (const [news] of answers) {
    if (stopped() || news.error) Atomics.store(next, 0, count);
    if (news.error) throw news.error;
    if (!news.over) yield news.answer as Answer;
    else if (--jobs === 0) return;
  }
}

/** A thread's part. */
export async function answerEach(answer: (index: number) => Promise<unknown>): Promise<void> {
  const { next, count } = workerData;
  const take = () => Number(Atomics.add(next, 0, 1));
  for (let index = take(); index < count; index = take()) parentPort!.postMessage(await answer(index));
}
