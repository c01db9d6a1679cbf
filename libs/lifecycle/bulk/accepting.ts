import type { BulkActionRequest } from '../../../protocol/bulk-actions.js';
import { BULK_PART_TASKS, NO_COUNTS, withOutcomes, type BulkRecord, type BulkTarget } from '../../core/bulk-action.js';
import { RefusalError } from '../../core/errors.js';
import { fingerprint, hashOf, randomId } from '../../core/ids.js';
import type { TaskRecord } from '../../core/task-record.js';
import type { Unsaved } from '../../store/bucket.js';
import { fewAtOnce } from '../../store/few-at-once.js';
import type { Store } from '../../store/store.js';
import { listTasks } from '../finding/search.js';
import { reasonToSkip, reasonToSkipTurn } from './acting.js';

const MAX_TASKS = 20_000;
const PAGE_TASKS = 200;
const PARTS_AT_ONCE = 32;

export interface BulkRequest extends BulkActionRequest {
  operatorId: string;
  maxUnfinished?: number;
  /** Tasks that fail it are not in the set, and are not counted. */
  mayAccess(task: TaskRecord): Promise<boolean>;
  /** Tasks that fail it are skipped. */
  mayRetry(task: TaskRecord): Promise<boolean>;
}

/** Fixes the set of tasks and stores it, for the orchestrator to act on. Idempotent for an operator and `clientRequestId`. */
export async function acceptBulkAction(
  store: Store,
  request: BulkRequest,
): Promise<{ bulk: Unsaved<BulkRecord>; created: boolean }> {
  const { operatorId, action, filter, version, reason, maxUnfinished, dryRun } = request;
  const id = `bulk_${hashOf(operatorId, request.clientRequestId)}`;
  const earlier = dryRun ? undefined : await store.bulk.get(id);
  if (earlier) return repeatOf(earlier, request);
  if (version !== undefined) await assertVersion(store, version, filter.taskType);

  const targets = await targetsOf(store, request);
  const identity = { id, life: randomId(), createdBy: operatorId, createdAt: Date.now() };
  const bulk = { ...identity, action, filter, version, reason, maxUnfinished, total: targets.length, partsDone: 0 };
  if (dryRun) return { bulk: { ...bulk, ...withOutcomes(NO_COUNTS, targets) }, created: false };

  // The parts come first, so the record never names a set that is incomplete.
  const parts = Array.from({ length: Math.ceil(targets.length / BULK_PART_TASKS) }, (_, index) => index);
  await fewAtOnce(parts, PARTS_AT_ONCE, (index) => {
    const part = targets.slice(index * BULK_PART_TASKS, (index + 1) * BULK_PART_TASKS);
    return store.bulk.parts.write(store.bulk.partKey(bulk, index), { id, life: bulk.life, targets: part });
  });
  const endedAt = targets.length === 0 ? bulk.createdAt : undefined;
  const standing = await store.bulk.create({ ...bulk, ...NO_COUNTS, endedAt });
  if (standing.life === bulk.life) return { bulk: standing, created: true };
  await store.bulk.purgeParts(bulk);
  return repeatOf(standing, request);
}

function repeatOf(bulk: BulkRecord, request: BulkRequest): { bulk: BulkRecord; created: false } {
  const print = ({ action, filter, version }: BulkRecord | BulkRequest): string =>
    fingerprint([action, filter, version]);
  if (print(bulk) === print(request)) return { bulk, created: false };
  throw new RefusalError('IDEMPOTENCY_CONFLICT', 'This clientRequestId was used for another action or filter.');
}

async function assertVersion(store: Store, version: string, type: string | undefined): Promise<void> {
  const catalog = await store.catalog.view();
  const types = type === undefined ? [...catalog.types.keys()] : [type];
  if (types.some((name) => catalog.version(name, version))) return;
  const subject = type === undefined ? 'No task type has a' : `The type ${JSON.stringify(type)} has no`;
  throw new RefusalError('UNKNOWN_VERSION', `${subject} version ${JSON.stringify(version)}.`);
}

/** Oldest first, so that retries start in the order of their originals. */
async function targetsOf(store: Store, request: BulkRequest): Promise<BulkTarget[]> {
  async function targetOf(task: TaskRecord): Promise<BulkTarget[]> {
    if (!(await request.mayAccess(task))) return [];
    let reason = reasonToSkip(request, task);
    if (request.action === 'retry') reason ??= await reasonToSkipTurn(store, task);
    if (reason === undefined && request.action === 'retry' && !(await request.mayRetry(task))) {
      reason = 'The ownership policy does not let you create this task.';
    }
    return [{ id: task.id, life: task.life, ...(reason !== undefined && { outcome: 'skipped', reason }) }];
  }

  const targets: BulkTarget[] = [];
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page = await listTasks(store, { ...request.filter, limit: PAGE_TASKS, cursor });
    targets.push(...(await Promise.all(page.tasks.map(targetOf))).flat());
    if (targets.length > MAX_TASKS) {
      throw new RefusalError(
        'TOO_MANY_TASKS',
        `The filter matches more than ${MAX_TASKS} tasks, the limit of one bulk action. Split it with createdAfter and createdBefore.`,
      );
    }
    cursor = page.nextCursor;
  }
  return targets.reverse();
}

/** The tasks of the part that is under way are finished. */
export async function stopBulkAction(store: Store, bulk: BulkRecord): Promise<BulkRecord> {
  const stopped = await store.bulk.amend(bulk, ({ endedAt, stopAsked, begun }) =>
    endedAt !== undefined || stopAsked ? undefined : { stopAsked: true, endedAt: begun ? undefined : Date.now() },
  );
  return stopped ?? bulk;
}

export async function bulkTargets(
  store: Store,
  bulk: BulkRecord,
  offset: number,
  limit: number,
): Promise<BulkTarget[]> {
  const first = Math.floor(offset / BULK_PART_TASKS);
  const end = Math.ceil(Math.min(bulk.total, offset + limit) / BULK_PART_TASKS);
  const keys = Array.from({ length: Math.max(0, end - first) }, (_, index) => store.bulk.partKey(bulk, first + index));
  const parts = await Promise.all(keys.map((key) => store.bulk.parts.read(key)));
  const start = offset - first * BULK_PART_TASKS;
  return parts.flatMap((part) => part?.targets ?? []).slice(start, start + limit);
}
