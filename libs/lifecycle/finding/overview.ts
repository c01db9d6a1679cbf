import type { OverviewResponse } from '../../../protocol/operator.js';
import { parseKind, shortHash } from '../../core/search-row.js';
import { ALL_TASKS } from '../../store/search/search-index.js';
import type { Store } from '../../store/store.js';
import { isEnded, rowFilterOf } from './filter.js';

const WINDOW_MS = 3_600_000;
const MAX_CODES = 20;

/** From the totals that the search index keeps, so it reads no record and trails by a second or two. */
export async function overview(store: Store, now: number): Promise<OverviewResponse> {
  const catalog = await store.catalog.view();
  const since = new Date(now - WINDOW_MS).toISOString();
  const tallies = await Promise.all([
    store.search.trees.tally(ALL_TASKS, rowFilterOf({ endedAfter: since }, catalog)),
    store.search.trees.tally(ALL_TASKS, { ...rowFilterOf({}, catalog), kind: (text) => !isEnded(parseKind(text)) }),
  ]);
  const groups = tallies
    .flatMap((tally) => Object.entries(tally))
    .map(([text, [count, inputTokens, outputTokens]]) => ({ ...parseKind(text), count, inputTokens, outputTokens }));
  type Group = (typeof groups)[number];

  const names = [...catalog.types.keys()].sort((a, b) => a.localeCompare(b, 'en'));
  const taskTypes = names.map((taskType) => {
    const hash = shortHash(taskType);
    const own = groups.filter(({ type }) => type === hash);
    const sum = (value: (group: Group) => number): number => own.reduce((total, group) => total + value(group), 0);
    const withStatus = (status: Group['status']): number => sum((group) => (group.status === status ? group.count : 0));
    const failures = own.filter(({ status }) => status === 'FAILED').sort((a, b) => b.count - a.count);
    return {
      taskType,
      paused: catalog.paused.has(taskType),
      completed: withStatus('COMPLETED'),
      failed: withStatus('FAILED'),
      cancelled: withStatus('CANCELLED'),
      failures: failures.slice(0, MAX_CODES).map(({ errorCode, count }) => ({ errorCode, count })),
      usage: { inputTokens: sum((group) => group.inputTokens), outputTokens: sum((group) => group.outputTokens) },
      backlog: withStatus('ACCEPTED'),
      running: withStatus('RUNNING'),
      asking: sum((group) => (group.asking ? group.count : 0)),
    };
  });
  return { since, taskTypes };
}
