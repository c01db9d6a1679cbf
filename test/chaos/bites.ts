import { setTimeout as sleep } from 'node:timers/promises';
import type { FaultName, Scene } from './faults.js';
import { readTrail, type History, type TrailLine } from './history.js';
import type { Installation, Service } from './installation.js';
import type { Order } from './load.js';

export type Bite = 'takeovers' | 'cutOffRuns' | 'resumedStreams' | 'reconnections' | Parameters<Scene['saw']>[0];

/** What a run must show, if it had the fault. */
const BITES: Record<string, Bite[] | undefined> = {
  'kill -9 of a worker': ['takeovers', 'cutOffRuns'],
  'worker frozen past the lease': ['takeovers'],
  'links to clients delayed, then cut': ['resumedStreams'],
  'kill -9 of a gateway': ['resumedStreams'],
  'links to NATS cut': ['reconnections'],
  'rolling restart of NATS': ['reconnections'],
  'stream leader frozen past an election': ['elections'],
  'stream leader silently cut off from both nodes': ['routesLost', 'elections'],
  'stream leader silently cut off from one node': ['routesLost'],
  'disk of a stream leader full': ['diskErrors'],
  'disks of all nodes full': ['diskErrors'],
  'power cut of a stream leader': ['unsyncedBytesLost'],
  'upgrade of NATS, node by node': ['upgrades', 'reconnections'],
} satisfies Partial<Record<FaultName, Bite[]>>;

/** A run whose faults left no trace has tested nothing. */
export function missedBites(faults: string[], counts: Partial<Record<Bite, number>>): string[] {
  const due = new Set(faults.flatMap((name) => BITES[name] ?? []));
  return [...due].filter((bite) => !counts[bite]).map((bite) => `The faults did not bite: no ${bite}.`);
}

/** A step of four seconds, which leaves time to find its worker. */
const WORDS = 40;
const MAX_TRIES = 20;

/** A worker chosen by chance may be idle. This starts a slow task, and gives the fault the worker that is running it. */
export function midStep(installation: Installation, begin: (order: Order) => Promise<History>) {
  return async (workers: Service[], fault: (worker: Service, resumed: Promise<unknown>) => Promise<unknown>) => {
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      let taskId: string | undefined;
      let over = false;
      void begin({ kind: 'streaming', size: WORDS, onCreated: (id) => (taskId = id) }).then(() => (over = true));
      const runBesides = async (pid?: number): Promise<TrailLine | undefined> => {
        for (; !over; await sleep(200)) {
          const runs = taskId ? readTrail(installation.trail, taskId) : [];
          const run = runs.findLast((it) => it.step === 'speak' && it.what === 'ran');
          if (run && run.pid !== pid) return run;
        }
        return undefined;
      };
      const run = await runBesides();
      const worker = workers.find(({ process }) => process.pid === run?.pid);
      if (!run || !worker || Date.now() - run.at > 2000) continue;
      return void (await fault(worker, runBesides(run.pid)));
    }
    throw new Error(`No worker was caught in the middle of a step in ${MAX_TRIES} tries.`);
  };
}
