import type { HandOff, Receipt, Suspension } from '../core/hand-off.js';
import type { Packed, TaskRecord } from '../core/task-record.js';
import type { Store } from '../store/store.js';

// Receipts and suspensions go with their task, and a task that continues may never end. So retention removes its old
// ones once they have done their work. Each resolves true if it removed the record.

export async function pruneReceipt(store: Store, task: TaskRecord, receipt: Receipt): Promise<boolean> {
  if (!(await isSpent(store, task, receipt.handOff))) return false;
  await discard(store, task, [receipt.handOff?.decision]);
  await store.receipts.remove(receipt);
  return true;
}

export async function pruneSuspension(store: Store, task: TaskRecord, suspension: Suspension): Promise<boolean> {
  if (suspension.status === 'OPEN' || !(await isSpent(store, task, suspension.handOff))) return false;
  await discard(store, task, [suspension.handOff?.decision, suspension.question]);
  await store.suspensions.remove(suspension);
  return true;
}

/** A pending hand-off is rewritten when it is done, and so comes up again. */
async function isSpent(store: Store, task: TaskRecord, handOff: HandOff | undefined): Promise<boolean> {
  return handOff?.state !== 'PENDING' && (await store.log.tail(task)).marked?.header.landmarks?.signals !== undefined;
}

async function discard(store: Store, { life }: TaskRecord, values: (Packed<unknown> | undefined)[]): Promise<void> {
  for (const value of values) if (value && 'blob' in value) await store.blobs.purge(life, value.blob);
}
