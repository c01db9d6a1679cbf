import { setTimeout as sleep } from 'node:timers/promises';
import { readTrail } from './history.js';
import type { Installation } from './installation.js';
import type { Clients } from './load.js';

/** Milliseconds from a signal to a task's worker until a step of the task begins on another, with no other fault. */
export async function timeTakeovers(installation: Installation, [client]: Clients, rounds: number) {
  const times = { SIGKILL: [] as number[], SIGTERM: [] as number[] };
  if (rounds === 0) return times;
  const { taskId } = await client!.api.createTask({ taskType: 'ticking', input: {} });
  async function nextRun(since: number, notBy?: number) {
    for (; Date.now() < since + 60_000; await sleep(100)) {
      const run = readTrail(installation.trail).find(
        ({ what, at, pid }) => what === 'ran' && at > since && pid !== notBy,
      );
      if (run) return run;
    }
    throw new Error(`The task ${taskId} did not run again within a minute.`);
  }

  for (let round = 0; round < rounds; round++) {
    for (const signal of ['SIGKILL', 'SIGTERM'] as const) {
      const { pid } = await nextRun(Date.now());
      const worker = installation.copiesOf('worker').find(({ process }) => process.pid === pid)!.process;
      const sentAt = Date.now();
      worker.child.kill(signal);
      times[signal].push((await nextRun(sentAt, pid)).at - sentAt);
      await worker.exited;
      await worker.restart();
    }
  }
  await client!.api.cancelTask(taskId);
  return times;
}
