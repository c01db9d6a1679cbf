import type { WorkerInfo } from '../../../libs/core/index.js';
import { Blobs } from '../../../libs/store/blobs.js';
import { Catalog, type SegmentList } from '../../../libs/store/index.js';
import type { Scenario } from '../scenario.js';
import type { Scene } from '../scene.js';
import { replace } from '../virtual-globals.js';
import type { Actor } from '../world.js';

/** The catalog's keys whose number does not grow with use. */
const FIXED_KEY = /^(format|segments|index-settled|cursor\.[a-z-]+)$/;

/** What is stored, in any stream, that no part has a reason to keep. */
export function leftovers({ server, ledger, parts }: Scene): string[] {
  const { names } = ledger;
  const keepers = parts.filter((part) => part.keeps);
  const isKept = (subject: string) => keepers.some((part) => part.keeps!(subject));
  // This is asked over a hundred times in a run, and mostly while whole tasks are still there.
  const tasks = [...server.stream(names.registry.name).messages.values()].filter(({ subject }) => !isKept(subject));
  if (tasks.length > 0) return tasks.map(({ subject }) => `${subject} is left`);

  const [list] = server.stream(names.catalog.name).select(`${names.catalog.prefix}segments`);
  const { open, closed, next }: SegmentList = JSON.parse(String(list!.data));
  // A copy of retention that died may have made the next ones early.
  const segments = [...open, next, next + 1].map((segment) => names.segmentName(segment));
  // What landed after its task's removal stays until its segment is closed.
  const strays = new Set([...ledger.lives.values()].flatMap((life) => [...life.strays]));
  const stored = [...server.streams].flatMap(([name, { messages }]) => {
    if (name.includes('_log_') && !segments.includes(name)) return [`the closed segment ${name}`];
    return [...messages.values()]
      .filter(({ sequence, subject }) => !strays.has(sequence) && !isKept(subject))
      .map(({ subject }) => subject);
  });
  return [...stored, ...closed.map(({ segment }) => `the entry of segment ${segment}`)].map((it) => `${it} is left`);
}

export const leaks: Scenario = {
  outcomes: ['segment closed'],
  join({ world, ledger, parts }) {
    const { catalog } = ledger.names;
    const keyOf = (subject: string) => (subject.startsWith(catalog.prefix) ? subject.slice(catalog.prefix.length) : '');
    const workers = new Map<string, Actor | undefined>();
    const types = new Set<string>();
    const closed = new Set<number>();
    return {
      onStored({ subject, data }, writer) {
        const key = keyOf(subject);
        if (key.startsWith('worker.')) workers.set(key, writer);
        if (key.startsWith('type.')) types.add(key);
        if (key !== 'segments') return;
        const list: SegmentList = JSON.parse(String(data));
        for (const { segment } of list.closed) {
          if (!closed.has(segment)) world.count('segment closed');
          closed.add(segment);
        }
      },
      keeps(subject) {
        const key = keyOf(subject);
        if (types.has(key)) return types.size <= parts.flatMap(({ tasks = [] }) => tasks).length;
        return FIXED_KEY.test(key) || workers.get(key)?.alive === true;
      },
    };
  },
  sabotages: {
    purge: { breaks: 'retention', plant: () => replace(Blobs.prototype, { purge: async () => undefined }) },
    'dead-workers-listed': {
      breaks: 'retention',
      plant: () =>
        replace(Catalog.prototype, {
          async announceWorker(this: Catalog, worker: WorkerInfo) {
            await this['workers'].write(`worker.${worker.id}`, worker);
          },
        }),
    },
  },
};
