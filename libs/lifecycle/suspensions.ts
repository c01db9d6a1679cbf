import { closureDecision } from '../core/decisions.js';
import { expiryOf, type Decision, type Question, type Suspension } from '../core/hand-off.js';
import { hashOf } from '../core/ids.js';
import { refOf, type TaskRef } from '../core/task-record.js';
import type { Store } from '../store/store.js';
import { appendInput } from './delivery.js';

export function suspensionKey(life: string, id: string): string {
  return `${life}.${hashOf(id)}`;
}

interface OpenRequest {
  id: string;
  operationId: string;
  question?: Question;
  expiresAt?: number;
  heartbeatTimeoutMs?: number;
}

/** Idempotent. */
export async function openSuspension(store: Store, task: TaskRef, request: OpenRequest): Promise<void> {
  const { id, operationId, expiresAt, heartbeatTimeoutMs: timeoutMs } = request;
  const question = request.question && (await store.blobs.pack(task, request.question));
  const heartbeat = timeoutMs === undefined ? undefined : { timeoutMs, lastAt: Date.now() };
  const suspension = { task: refOf(task), id, operationId, status: 'OPEN' as const, question, expiresAt, heartbeat };
  await store.suspensions.write(suspensionKey(task.life, id), suspension, 0);
}

/**
 * Settles an open suspension, unless something else does first, and puts the winning decision in the log. `applies`
 * is asked again whenever the record has changed.
 */
export async function settle(
  store: Store,
  suspension: Suspension,
  outcome: Pick<Suspension, 'status' | 'resolvedBy'> & { decision: Decision },
  applies: (current: Suspension) => boolean = () => true,
): Promise<{ suspension: Suspension; won: boolean }> {
  const { task, id } = suspension;
  let won = false;
  if (suspension.status === 'OPEN') {
    const { status, resolvedBy } = outcome;
    const handOff = { state: 'PENDING' as const, decision: await store.blobs.pack(task, outcome.decision) };
    const change = (current: Suspension): Suspension | undefined =>
      current.status === 'OPEN' && applies(current) ? { ...current, status, resolvedBy, handOff } : undefined;
    const standing = await store.suspensions.update(suspensionKey(task.life, id), change, suspension);
    won = standing?.handOff === handOff;
    suspension = standing ?? { ...suspension, status: 'CANCELLED' };
  }
  if (suspension.handOff?.state === 'PENDING') {
    await appendInput(store, task, await store.blobs.unpack(task.life, suspension.handOff.decision));
  }
  return { suspension, won };
}

/** Resolves with the record that stands. */
export async function expireIfDue(store: Store, suspension: Suspension, now: number): Promise<Suspension> {
  const { at, reason } = expiryOf(suspension);
  if (suspension.status !== 'OPEN' || at > now) return suspension;
  const outcome = { status: 'EXPIRED' as const, decision: closureDecision(suspension, reason, Date.now()) };
  return (await settle(store, suspension, outcome, (current) => expiryOf(current).at <= now)).suspension;
}

/** Idempotent. */
export async function withdrawSuspension(store: Store, task: TaskRef, id: string): Promise<void> {
  const suspension = await store.suspensions.read(suspensionKey(task.life, id));
  if (!suspension) return;
  const decision = closureDecision(suspension, 'withdrawn', Date.now());
  await settle(store, suspension, { status: 'CANCELLED', decision });
}

/** Closes a suspension that can no longer be answered, because it is overdue or its task has ended. */
export async function asItStands(store: Store, suspension: Suspension): Promise<Suspension> {
  if (suspension.status !== 'OPEN') return suspension;
  const ended = (await store.log.phase(suspension.task)).phase === 'ended';
  if (!ended) return expireIfDue(store, suspension, Date.now());
  // The answer that ended the task may have come after the first read.
  const current = await store.suspensions.read(suspensionKey(suspension.task.life, suspension.id));
  return current && current.status !== 'OPEN' ? current : { ...suspension, status: 'CANCELLED' };
}
