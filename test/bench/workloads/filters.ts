import { strictEqual } from 'node:assert';
import { mintToken } from '../../support/api.js';
import { inFlight, percentile } from '../statistics.js';
import type { Taskreel } from '../systems/taskreel.js';
import { alone } from './parking.js';
import type { Load, Sample, Workload } from './workload.js';

const PROBES = 100;
const FAILURES = 300;
const RARE = 3;

interface Overview {
  taskTypes: { taskType: string; backlog: number; running: number; asking: number }[];
}

/** The same number of matches at every size, spread evenly, so that only what is stored around them grows. */
async function fill(system: Taskreel, size: number, operator: Record<string, string>): Promise<Date[]> {
  const call = (path: string, body?: object) => system.http.json<Overview>(`/api/v1${path}`, body, operator);
  const until = (counts: string) =>
    system.group.until(`the counts ${counts}`, async () => {
      const own = (await call('/overview')).taskTypes.find(({ taskType }) => taskType === 'sought');
      return [own?.backlog, own?.running, own?.asking].join() === counts;
    });
  const spread = (count: number, shift: number) =>
    new Set(Array.from({ length: count }, (_, at) => Math.floor((at * size) / count) + shift));
  const [failing, asking, delayed] = [spread(FAILURES, 0), spread(RARE, 1), spread(RARE, 2)];
  const times: Date[] = [];

  // Under a pause the index takes in every task as ACCEPTED, so all of them once matched that filter.
  await call('/task-types/sought/pause', {});
  let failures = 0;
  await inFlight(
    128,
    (index) => index < size,
    async (index) => {
      const nth = failing.has(index) ? failures++ : undefined;
      const code = nth === undefined ? undefined : nth % 100 === 0 ? 'RARE' : 'DOWN';
      await system.create(
        'sought',
        { code, asks: asking.has(index) },
        {
          // The end user has every hundredth failure.
          owner: nth === undefined ? index : nth % 100,
          tags: [`half-${(nth ?? index) % 2}`, ...(delayed.has(index) ? ['rare'] : [])],
          startAt: delayed.has(index) ? '2100-01-01T00:00:00Z' : undefined,
        },
      );
      times.push(new Date());
    },
  );
  await until(`${size},0,0`);
  await call('/task-types/sought/resume', {});
  for (let left = size; left > RARE;) {
    const before = left;
    await system.group.until('the backlog to fall', async () => {
      left = (await call('/overview')).taskTypes.find(({ taskType }) => taskType === 'sought')?.backlog ?? before;
      return left < before;
    });
  }
  await until(`${RARE},${RARE},${RARE}`);
  return times;
}

async function filters(system: Taskreel, { size }: Load): Promise<Sample> {
  const bearer = async (...args: Parameters<typeof mintToken>) => ({
    authorization: `Bearer ${await mintToken(...args)}`,
  });
  const operator = await bearer('root', { operator: true, expiresInSeconds: 86_400 });
  const times = await fill(system, size, operator);
  const user = await bearer('owner-0');
  const middle = times[size >> 1]?.toISOString();
  const { tasks } = await system.http.json<{ tasks: { endedAt: string }[] }>(
    `/api/v1/tasks?status=COMPLETED&limit=1&createdBefore=${middle}`,
    undefined,
    operator,
  );
  const cases: [label: string, query: string, matches: number, headers?: Record<string, string>][] = [
    ['3 of all that once matched', 'status=ACCEPTED', RARE],
    ['status', 'status=FAILED', 50],
    ['type', 'taskType=sought', 50],
    ['tag', 'tag=rare', RARE],
    ['error code', 'errorCode=RARE', RARE],
    ['question', 'waitingOn=question', RARE],
    ['created', `createdBefore=${middle}`, 50],
    ['ended', `endedBefore=${tasks[0]?.endedAt}`, 50],
    ['tag and code', 'tag=half-0&errorCode=RARE', RARE],
    ['type and status', 'taskType=sought&status=FAILED', 50],
    ["an end user's failures", 'status=FAILED', RARE, user],
    ["an end user's completed", 'status=COMPLETED&limit=5', 5, user],
  ];
  const figures: Record<string, number> = {};
  for (const [label, query, matches, headers = operator] of cases) {
    const page = async (): Promise<void> => {
      const answer = await system.http.json<{ tasks: unknown[] }>(`/api/v1/tasks?${query}`, undefined, headers);
      strictEqual(answer.tasks.length, matches, `${query} gave ${answer.tasks.length} tasks`);
    };
    figures[`ms p95, ${label}`] = percentile(await inFlight(1, (index) => index < PROBES, page), 95);
  }
  return { figures, operations: size };
}

export const filterWorkloads: Workload[] = [
  {
    name: 'filters',
    title: 'Stored tasks, and the first page of a filter',
    operation: 'stored task',
    sizes: [10_000, 100_000],
    once: true,
    systems: alone(filters),
  },
];
