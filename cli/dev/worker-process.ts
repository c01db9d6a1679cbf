import { fork } from 'node:child_process';
import { statSync, readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { CommandError, type Failure } from '../command-error.js';
import type { CommandSettings } from '../settings.js';
import { decodeText } from '../text-decoding.js';
import { killWithThisProcess } from '../watchdog.js';

export interface WorkerLaunch {
  module: string;
  settings: Omit<CommandSettings<'worker'>, 'healthPort' | 'healthHost'>;
}

export type WorkerReport = { taskTypes: string[] } | { failure: Failure };

export interface WorkerProcess {
  /** The task types, once it takes work. */
  started: Promise<string[]>;
  exited: Promise<void>;
  stop(): Promise<void>;
}

const HAND_OVER_MS = 3000;

/** For the tasks' own keys. It does not reach Taskreel's settings, so it cannot point dev at another installation. */
function readEnvFile(): NodeJS.ProcessEnv {
  const exists = statSync('.env', { throwIfNoEntry: false })?.isFile();
  return exists ? { ...parseEnv(decodeText(readFileSync('.env'), '.env').replaceAll('\r\n', '\n')) } : {};
}

/** User code runs in a process of its own, so that a reload starts clean and a crash leaves every stream open. */
export function spawnWorker(launch: WorkerLaunch): WorkerProcess {
  const child = fork(new URL('worker-main.js', import.meta.url), {
    env: { ...readEnvFile(), ...process.env },
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  killWithThisProcess(child);
  child.send(launch, () => undefined);

  let running = false;
  const exited = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  const started = new Promise<string[]>((resolve, reject) => {
    child.on('message', (report: WorkerReport) => {
      // The module's own code may use process.send too.
      if (typeof report !== 'object' || report === null) return;
      if ('failure' in report) reject(new CommandError(report.failure.message, report.failure));
      if (!('taskTypes' in report)) return;
      running = true;
      resolve(report.taskTypes);
    });
    child.once('error', reject);
    child.once('close', (code, signal) => {
      reject(new CommandError(`${launch.module} ended its process while loading (${signal ?? `exit code ${code}`}).`));
    });
  });

  return {
    started,
    exited,
    async stop() {
      if (child.connected) child.disconnect();
      const timer = setTimeout(() => child.kill('SIGKILL'), running ? launch.settings.graceMs + HAND_OVER_MS : 0);
      await exited;
      clearTimeout(timer);
    },
  };
}
