import type { Entry } from '../core/commit.js';
import type { TaskRecord } from '../core/task-record.js';
import { emptyState } from '../core/task-state.js';
import type { Store } from '../store/store.js';
import { entriesOf, type LogReading } from './description.js';

const MAX_LOGS = 16;
const MAX_LOG_BYTES = 8 * 1024 * 1024;
const ENTRY_BYTES = 150;
const KEEP_MS = 10_000;

/** Keeps what was read of a few logs for a moment, so that a console which polls a long task reads only what is new. */
export class RecentLogs {
  private readonly kept = new Map<string, { reading: LogReading; timer: NodeJS.Timeout }>();

  constructor(private readonly store: Store) {}

  async entriesOf(task: TaskRecord): Promise<Entry[]> {
    const { life } = task;
    // Taken out meanwhile, so that no two requests share one and a read that fails leaves nothing.
    const reading = this.take(life) ?? { state: emptyState(), logged: [] };
    const entries = await entriesOf(this.store, task, reading);
    this.take(life);
    if (this.kept.size < MAX_LOGS && sizeOf(entries) <= MAX_LOG_BYTES) {
      this.kept.set(life, { reading, timer: setTimeout(() => this.take(life), KEEP_MS).unref() });
    }
    return entries;
  }

  private take(life: string): LogReading | undefined {
    const { reading, timer } = this.kept.get(life) ?? {};
    clearTimeout(timer);
    this.kept.delete(life);
    return reading;
  }
}

function sizeOf(entries: readonly Entry[]): number {
  const lengthOf = (entry: Entry): number =>
    entry.kind === 'input' ? JSON.stringify(entry).length : 'value' in entry ? (entry.value?.length ?? 0) : 0;
  return entries.reduce((sum, entry) => sum + ENTRY_BYTES + lengthOf(entry), 0);
}
