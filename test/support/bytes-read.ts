import { vi } from 'vitest';
import type { Stored } from '../../libs/store/broker.js';
import { NatsBroker } from '../../libs/store/nats/nats-broker.js';

type Read = (this: NatsBroker, stream: string, ...rest: unknown[]) => Promise<Stored | Stored[] | undefined>;

/** How many bytes the services in this process read from JetStream during `action`. The catalog is read on a timer. */
export async function bytesRead(action: () => Promise<unknown>): Promise<number> {
  let bytes = 0;
  const spies = (['last', 'next', 'read', 'previous'] as const).map((method) => {
    const read = NatsBroker.prototype[method] as Read;
    const counted: Read = async function (stream, ...rest) {
      const found = await read.call(this, stream, ...rest);
      if (!/_(catalog|search)$/.test(stream)) for (const stored of [found ?? []].flat()) bytes += stored.data.length;
      return found;
    };
    return vi.spyOn(NatsBroker.prototype, method).mockImplementation(counted as never);
  });
  try {
    await action();
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return bytes;
}
