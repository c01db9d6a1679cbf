import type { SignalResponse } from '../../protocol/inputs.js';
import { RefusalError } from '../core/errors.js';
import type { Decision, Receipt } from '../core/hand-off.js';
import { fingerprint, hashOf } from '../core/ids.js';
import { refOf, type TaskRecord } from '../core/task-record.js';
import type { Store } from '../store/store.js';
import { appendInput } from './delivery.js';

const MAX_SIGNALS = 10_000;

export async function sendSignal(
  store: Store,
  task: TaskRecord,
  { name, clientSignalId, payload }: { name: string; clientSignalId: string; payload: unknown },
): Promise<SignalResponse['status']> {
  const id = hashOf('signal', clientSignalId);
  const key = `${task.life}.${id}`;
  const print = fingerprint([name, payload]);
  let receipt: Receipt | undefined = await store.receipts.read(key);
  let created = false;
  if (!receipt) {
    if (task.end) return 'ALREADY_TERMINAL';
    const { marked, inputsSince } = await store.log.tail(task);
    const { mark, landmarks: { signals } = {} } = marked?.header ?? {};
    if (mark?.phase === 'ended') return 'ALREADY_TERMINAL';
    // Receipts outlive their generation, so for a task that has continued only the log can tell.
    const count = signals === undefined ? await store.receipts.count(`${task.life}.*`) : signals + inputsSince;
    if (count >= MAX_SIGNALS) {
      const cure = 'It takes more once it has read them and called ctx.continueWith.';
      const message = `The task has had its limit of ${MAX_SIGNALS} signals and actions. ${cure}`;
      throw new RefusalError('TOO_MANY_SIGNALS', message);
    }
    const decision: Decision = { input: { kind: 'input', type: 'signal', id, name, payload, at: Date.now() } };
    const handOff = { state: 'PENDING' as const, decision: await store.blobs.pack(task, decision) };
    ({ record: receipt, created } = await store.receipts.create(key, {
      task: refOf(task),
      fingerprint: print,
      handOff,
    }));
  }
  if (receipt.fingerprint !== print) {
    throw new RefusalError('IDEMPOTENCY_CONFLICT', 'This clientSignalId was used for another signal or payload.');
  }
  // In the log before the answer, so that signals sent one after another keep their order.
  if (receipt.handOff?.state === 'PENDING') {
    await appendInput(store, task, await store.blobs.unpack(task.life, receipt.handOff.decision));
  }
  return created ? 'ACCEPTED' : 'DEDUPLICATED';
}
