import { FAIR, Link } from './link.js';
import { MemoryBroker } from './memory-broker.js';
import { MemoryServer } from './memory-server.js';
import { Actor, type Timeline } from './world.js';

const realTime: Timeline = {
  get now() {
    return Date.now();
  },
  at(time, _actor, action) {
    const turn = { cancelled: false };
    const run = () => void (turn.cancelled || action());
    if (time <= Date.now()) setImmediate(run);
    else setTimeout(run, time - Date.now()).unref();
    return turn;
  },
};

/** The simulation's broker on the real clock and with no faults, for ordinary tests. */
export function brokerInMemory(smallestBatch?: number): MemoryBroker {
  return new MemoryBroker(
    new MemoryServer(realTime),
    new Link(realTime, new Actor('test'), { ...FAIR, smallestBatch }),
  );
}
