import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { findNatsServer } from '../../cli/broker/binary.js';
import { emptyTaskView, reduceTask } from '../../libs/client/index.js';
import { ROOT } from '../support/checkout.js';
import { freePort } from '../support/free-port.js';
import { CLI, TestProcess } from '../support/test-process.js';
import { eventually, newTrail } from '../survival/trail.js';
import { stackWith } from './installation.js';
import { mountSmallDisk, runProbe, type SmallDisk } from './small-disk.js';

const CAUSE = /could not write to its disk \(no space left on device\)/;

/** Fills the disk under a streaming task. `mend` frees it, and does whatever else it takes. */
async function rideOut(disk: SmallDisk, port: number, mend: () => Promise<void>) {
  const stack = await stackWith({ settings: { natsUrl: `127.0.0.1:${port}`, leaseMs: 2000 } });
  const trail = newTrail();
  const streaming = await stack.create('story', trail.input);
  await stack.events(streaming, 'TASK_OUTPUT');

  disk.fill();
  // So far only the worker has written, to the task's log.
  for (const { url } of [...stack.gateways, ...stack.workers, ...stack.orchestrators]) {
    await eventually(async () => {
      const response = await fetch(`${url}/ready`);
      expect([response.status, await response.text()]).toEqual([503, expect.stringMatching(CAUSE)]);
    });
  }
  const body = { clientRequestId: 'late', taskType: 'echo', input: 'x'.repeat(10_000) };
  const refused = await stack.request('/tasks', { body });
  expect([refused.status, refused.body]).toMatchObject([
    503,
    { code: 'STORAGE_FULL', message: expect.stringMatching(CAUSE) },
  ]);
  expect(refused.body.message).not.toContain(disk.path);
  expect((await stack.request(`/tasks/${streaming}`)).status).toBe(200);

  await mend();
  await stack.ready();
  const accepted = await eventually(async () => {
    const answer = await stack.request('/tasks', { body });
    expect(answer.status).toBeLessThan(300);
    return answer.body.taskId;
  });
  expect(await stack.result(accepted)).toBe(body.input);
  trail.open();
  const text = reduceTask(emptyTaskView, await stack.events(streaming)).text.write;
  expect(text).toBe(await stack.result(streaming));
  expect(['outline', 'publish'].map((step) => trail.pids(step).length)).toEqual([1, 1]);
}

it('says that the disk is full, and has the embedded broker carry on once it is not', async () => {
  const [disk, port] = [await mountSmallDisk(32), await freePort()];
  const program = [...disk.enter, process.execPath, CLI];
  const broker = new TestProcess(['broker', '--port', `${port}`, '--data-dir', disk.path], { program });
  onTestFinished(() => broker.kill());
  await broker.waitForLog('The broker has started');

  await rideOut(disk, port, async () => {
    await broker.waitForLog('starts again once there is room');
    disk.free();
  });
  expect(await broker.terminate()).toBe(0);
});

it("has the shipped probe end a container's NATS after a full disk, and only once there is room", async () => {
  const [disk, port, monitor] = [await mountSmallDisk(32), await freePort(), await freePort()];
  const server = await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined);
  const flags = ['--config', join(ROOT, 'deploy/nats/single.conf'), '--store_dir', disk.path, '--addr', '127.0.0.1'];

  /** NATS is process 1, as in a container. */
  async function startContainer() {
    const program = [...disk.enter, 'unshare', '--pid', '--fork', '--mount-proc', '--kill-child', server];
    const container = new TestProcess([...flags, '--port', `${port}`, '--http_port', `${monitor}`], { program });
    onTestFinished(() => container.kill());
    await container.waitForLog('Server is ready');
    return container;
  }
  let container = await startContainer();
  function probe(mode: 'live' | 'health') {
    const pid = readFileSync(`/proc/${container.pid}/task/${container.pid}/children`, 'utf8').trim();
    const inside = ['nsenter', '--target', pid, '--user', '--mount', '--pid', '--preserve-credentials'];
    return runProbe(inside, mode, monitor, disk);
  }
  expect([await probe('live'), await probe('health')]).toEqual([0, 0]);

  await rideOut(disk, port, async () => {
    expect([await probe('health'), await probe('live'), container.running]).toEqual([1, 0, true]);
    disk.free();
    expect(await probe('live')).toBe(1);
    await probe('health');
    await container.exited;
    container = await startContainer();
  });
  expect([await probe('live'), await probe('health')]).toEqual([0, 0]);
});
