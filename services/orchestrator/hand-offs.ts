import { expiryOf, type HandOff, type Suspension, type TaskRef } from '../../libs/core/index.js';
import type { Bucket, Store } from '../../libs/store/index.js';
import { appendInput, expireIfDue, wakeForInput } from '../../libs/lifecycle/index.js';

/** Finishes what the gateway began: the input is put in the log if it is missing, and the task is woken. */
export async function completeHandOff<Value extends { revision: number; task: TaskRef; handOff?: HandOff }>(
  store: Store,
  bucket: Bucket<Value>,
  key: string,
  record: Value,
): Promise<void> {
  const { task, handOff } = record;
  if (handOff?.state !== 'PENDING') return;
  const current = await store.tasks.find(task);
  if (current && !current.end) {
    const decision = await store.blobs.unpack(task.life, handOff.decision);
    // An expiry is a timer. Anything else was sent by someone who now waits for the task to go on.
    const haste = decision.input.type === 'closure' ? 'in turn' : 'urgent';
    await wakeForInput(store, task, await appendInput(store, task, decision), haste);
  }
  // A record that changed meanwhile is delivered again.
  await bucket.write(key, { ...record, handOff: { ...handOff, state: 'DISPATCHED' } }, record.revision);
}

/** Expires an open suspension that is due, or sets the timer that will. */
export async function watchExpiry(store: Store, suspension: Suspension, now: number): Promise<void> {
  const standing = await expireIfDue(store, suspension, now);
  const dueAt = expiryOf(standing).at;
  if (standing.status !== 'OPEN' || dueAt === Infinity) return;
  await store.work.arm({ kind: 'suspension', task: standing.task, id: standing.id, dueAt });
}
