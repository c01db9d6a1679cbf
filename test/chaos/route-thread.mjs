// The wires between NATS's nodes, in a thread of their own so that nothing else in the run can stall them.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';

/**
 * While it is cut, neither end hears anything: no data, no close and no refusal. What was sent meanwhile arrives once
 * it is mended, as TCP would send it again.
 */
async function startWire(port) {
  const sockets = new Set();
  /** What waits for the mend. Undefined while the wire is whole. */
  let held;
  const whenWhole = (action) => (held ? held.push(action) : action());

  function carry(from, to) {
    sockets.add(from);
    from.on('data', (data) => whenWhole(() => to.write(data))).on('error', () => undefined);
    from.on('close', () => (sockets.delete(from), whenWhole(() => to.destroySoon())));
  }

  const server = createServer({ noDelay: true }, (near) => {
    near.on('error', () => undefined);
    whenWhole(() => {
      if (near.destroyed) return;
      const far = connect({ host: '127.0.0.1', port, noDelay: true });
      carry(near, far);
      carry(far, near);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    port: server.address().port,
    cut() {
      held ??= [];
      for (const socket of sockets) socket.pause();
    },
    mend() {
      const due = held ?? [];
      held = undefined;
      for (const action of due) action();
      for (const socket of sockets) socket.resume();
    },
  };
}

// wires[from][to]
const wires = await Promise.all(workerData.map(() => Promise.all(workerData.map(startWire))));
parentPort.postMessage(wires.map((row) => row.map(({ port }) => port)));
parentPort.on('message', ({ action, one, other }) => {
  wires[one][other][action]();
  wires[other][one][action]();
});
