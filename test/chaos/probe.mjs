// Preloaded into each service in a soak.
import { appendFileSync } from 'node:fs';

setInterval(() => {
  globalThis.gc();
  const { rss, heapUsed, external } = process.memoryUsage();
  const handles = process.getActiveResourcesInfo().length;
  const sample = { at: Date.now(), heapMiB: (heapUsed + external) / 2 ** 20, rssMiB: rss / 2 ** 20, handles };
  appendFileSync(process.env.CHAOS_SAMPLES, `${JSON.stringify(sample)}\n`);
}, 10_000).unref();
