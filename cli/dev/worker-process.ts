import { fork } from 'node:child_process';
import { CommandError, type Failure } from '../command-error.js';
import { stampOf, type Source } from '../loader/sources.js';
import type { CommandSettings } from '../settings.js';
import { killWithThisProcess } from '../watchdog.js';
import { ENV_FILES, readEnvFiles } from './env-file.js';
import { SourceWatcher } from './source-watcher.js';

export interface WorkerLaunch {
  module: string;
  settings: Omit<CommandSettings<'worker'>, 'healthPort' | 'healthHost'>;
}

export interface Served {
  taskTypes: string[];
  /** Those of them that are agents. */
  agentTypes: string[];
  /** The input schema of the first of them. */
  firstSchema?: Record<string, unknown>;
}

export type WorkerReport = Served | { failure: Failure } | { taskreelSource: Source };

export interface WorkerProcess {
  /** The task types, once it takes work. */
  started: Promise<Served>;
  exited: Promise<void>;
  sources: SourceWatcher;
  stop(): Promise<void>;
}

const HAND_OVER_MS = 3000;

/** User code runs in a process of its own, so that a reload starts clean and a crash leaves every stream open. */
export function spawnWorker(launch: WorkerLaunch): WorkerProcess {
  const sources = new SourceWatcher();
  for (const file of ENV_FILES) sources.add({ file, stamp: stampOf(file) });
  const child = fork(new URL('worker-main.js', import.meta.url), {
    env: { ...readEnvFiles(), ...process.env },
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  killWithThisProcess(child);
  child.send(launch, () => undefined);

  let running = false;
  const exited = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  const started = new Promise<Served>((resolve, reject) => {
    child.on('message', (report: WorkerReport) => {
      // The module's own code may use process.send too.
      if (typeof report !== 'object' || report === null) return;
      if ('taskreelSource' in report) sources.add(report.taskreelSource);
      if ('failure' in report) reject(new CommandError(report.failure.message, report.failure));
      if (!('taskTypes' in report)) return;
      running = true;
      resolve(report);
    });
    child.once('error', reject);
    child.once('close', (code, signal) => {
      reject(new CommandError(`${launch.module} ended its process while loading (${signal ?? `exit code ${code}`}).`));
    });
  });

  return {
    started,
    exited,
    sources,
    async stop() {
      if (child.connected) child.disconnect();
      const timer = setTimeout(() => child.kill('SIGKILL'), running ? launch.settings.graceMs + HAND_OVER_MS : 0);
      await exited;
      clearTimeout(timer);
    },
  };
}
