import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Installation } from './installation.js';

type Sample = { at: number } & Record<string, number>;

/** How far the floor of each figure may rise: by half, and this much. The allocator decides the resident size. */
const SLACK = { heapMiB: 8, rssMiB: 64, handles: 30, subscriptions: 30, consumers: 0 };

/**
 * Compares the second quarter of a run, when warming up is over, with the last. Faults make work pile up for a while,
 * so it takes the lower quartile of each: a leak raises the floor.
 */
export function trend(samples: Sample[], from: number, to: number) {
  const floor = (figure: string, quarter: number) => {
    const values = samples
      .filter((sample) => figure in sample && Math.floor(((sample.at - from) / (to - from)) * 4) === quarter)
      .map((sample) => sample[figure]!)
      .sort((a, b) => a - b);
    return Math.round(values[Math.floor(values.length / 4)] ?? NaN);
  };
  return Object.entries(SLACK)
    .filter(([figure]) => samples.some((sample) => figure in sample))
    .map(([figure, slack]) => {
      const [early, late] = [floor(figure, 1), floor(figure, 3)];
      return { figure, early, late, flat: late <= early * 1.5 + slack };
    });
}

/** Services sample themselves, through probe.mjs. NATS is asked for their subscriptions, and for the consumers. */
export function startSampling({ cluster, services, folder }: Installation) {
  const from = Date.now();
  const samples = new Map([...services, { name: 'cluster' }].map(({ name }) => [name, [] as Sample[]]));
  const timer = setInterval(async () => {
    const at = Date.now();
    for (const node of cluster.nodes) {
      for (const { authorized_user: user, subscriptions } of (await node.monitor('connz?auth=true'))?.connections ?? [])
        samples.get(user)?.push({ at, subscriptions });
      const consumers = (await node.monitor('jsz'))?.consumers;
      if (consumers !== undefined) samples.get('cluster')!.push({ at, consumers });
    }
  }, 10_000);

  /** Prints the trends, and returns those that are not flat. */
  return function finish(): string[] {
    clearInterval(timer);
    for (const { name } of services) {
      const lines = readFileSync(join(folder, `${name}.samples`), 'utf8').split('\n');
      samples.get(name)!.push(...lines.slice(0, -1).map((line) => JSON.parse(line)));
    }
    return [...samples].flatMap(([name, own]) => {
      const trends = trend(own, from, Date.now());
      console.log(name.padEnd(16), trends.map(({ figure, early, late }) => `${figure} ${early} → ${late}`).join(', '));
      return trends.filter(({ flat }) => !flat).map(({ figure }) => `${name}: ${figure} is not flat`);
    });
  };
}
