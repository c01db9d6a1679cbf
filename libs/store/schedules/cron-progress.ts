import { hashOf } from '../../core/ids.js';
import type { TaskType } from '../../core/task-type.js';
import type { Catalog } from '../catalog.js';

/** How far the `cron` that a task type declares has come. */
export interface CronProgress {
  schedule: string;
  /** Every tick up to here has been fired or passed over. */
  doneUpTo: number;
}

export function cronProgressKey(type: string): string {
  return `cron.${hashOf(type)}`;
}

export function cronScheduleOf({ cron }: TaskType): string {
  return cron ? JSON.stringify([cron.expression, cron.timeZone]) : '';
}

/** Forgets a `cron` that the type no longer has. If it came back, the ticks in between would look missed, and run. */
export async function forgetFormerCron(catalog: Catalog, type: string): Promise<void> {
  const records = catalog.bucket<CronProgress>();
  const known = await records.read(cronProgressKey(type));
  const current = known && (await catalog.current(type));
  if (known && current && known.schedule !== cronScheduleOf(current)) await records.remove(known);
}
