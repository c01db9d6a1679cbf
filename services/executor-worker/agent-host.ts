import type { AgentHost } from '../../libs/durable/engine.js';
import { appendInput, earlierTurns, wakeForInput } from '../../libs/lifecycle/index.js';
import { retryWhileUnavailable, type Store } from '../../libs/store/index.js';
import type { Claim } from './claim.js';

/** What an agent needs of the store. A broker that is away is waited for here, so that it costs no step an attempt. */
export function agentHostFor(store: Store, { log, journal }: Claim): AgentHost {
  const { task } = journal;
  const { tracing } = store.telemetry;
  const patiently = <Value>(action: () => Promise<Value>): Promise<Value> =>
    retryWhileUnavailable(action, () => log.over);
  return {
    earlierTurns: () => patiently(() => earlierTurns(store, task)),
    send: ({ to, channel: name, id, payload }) =>
      patiently(async () => {
        const other = await (to === undefined ? task.parent && store.tasks.find(task.parent) : store.tasks.get(to));
        if (!other || other.end || (to !== undefined && other.parent?.life !== task.life)) return;
        const input = { kind: 'input', type: 'signal', relayed: true, id, name, payload, at: Date.now() } as const;
        await wakeForInput(store, other, await appendInput(store, other, { input }));
      }),
    span: tracing && ((span) => tracing.finished(journal.traceparent ?? task.traceparent, span)),
  };
}
