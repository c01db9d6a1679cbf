import type { StoredError } from '../core/checkpoint.js';
import type { Suspension } from '../core/hand-off.js';
import { fingerprint, lifeOfCallback } from '../core/ids.js';
import type { Input } from '../core/input.js';
import type { Store } from '../store/store.js';
import { asItStands, settle, suspensionKey } from './suspensions.js';

/** CLOSED: it was answered otherwise, timed out, or is no longer awaited. */
export type CallbackStatus = 'ACCEPTED' | 'DEDUPLICATED' | 'NOT_FOUND' | 'CLOSED';

async function findCallback(store: Store, callbackId: string): Promise<Suspension | undefined> {
  const life = lifeOfCallback(callbackId);
  const callback = life === undefined ? undefined : await store.suspensions.read(suspensionKey(life, callbackId));
  return callback && asItStands(store, callback);
}

export async function completeCallback(
  store: Store,
  callbackId: string,
  answer: { value: string | undefined } | { error: StoredError },
): Promise<CallbackStatus> {
  const callback = await findCallback(store, callbackId);
  if (!callback) return 'NOT_FOUND';
  const base = { kind: 'input' as const, id: callbackId, operationId: callback.operationId, at: Date.now() };
  const input: Input =
    'error' in answer ? { ...base, type: 'failure', ...answer } : { ...base, type: 'result', ...answer };
  const resolvedBy = fingerprint(answer);
  const { suspension, won } = await settle(store, callback, { status: 'RESOLVED', resolvedBy, decision: { input } });
  if (suspension.resolvedBy !== resolvedBy) return 'CLOSED';
  return won ? 'ACCEPTED' : 'DEDUPLICATED';
}

export async function heartbeatCallback(store: Store, callbackId: string): Promise<CallbackStatus> {
  const callback = await findCallback(store, callbackId);
  if (!callback) return 'NOT_FOUND';
  const beat = (current: Suspension): Suspension | undefined =>
    current.status === 'OPEN' && current.heartbeat
      ? { ...current, heartbeat: { ...current.heartbeat, lastAt: Math.max(current.heartbeat.lastAt, Date.now()) } }
      : undefined;
  const standing = await store.suspensions.update(suspensionKey(callback.task.life, callbackId), beat, callback);
  return standing?.status === 'OPEN' ? 'ACCEPTED' : 'CLOSED';
}
