import { messageOf } from '../command-error.js';
import { spawnWorker, type Served, type WorkerLaunch, type WorkerProcess } from './worker-process.js';

const RESTART_DELAY_MS = 500;
/** It polls, because editors save by renaming and folders mounted into a container send no events. */
const POLL_MS = 200;

/** Keeps one worker process running the newest code that loads. */
export class DevWorker {
  readonly #launch: WorkerLaunch;
  readonly #processes = new Set<WorkerProcess>();
  #current: WorkerProcess | undefined;
  /** The last one that was started, even if it failed to load. */
  #newest: WorkerProcess | undefined;
  #polling: NodeJS.Timeout | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #queued = false;
  #stopped = false;

  constructor(launch: WorkerLaunch) {
    this.#launch = launch;
  }

  /** Resolves to the task types. */
  start(reload: boolean): Promise<Served> {
    if (reload) this.#polling = setInterval(() => void this.#reloadIfChanged(), POLL_MS);
    const first = this.#replace();
    this.#queue = first.catch(() => undefined);
    return first;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    clearInterval(this.#polling);
    await Promise.all([...this.#processes].map((worker) => worker.stop()));
  }

  /** The old worker goes only once the new one runs, so a typing error interrupts nothing. */
  async #replace(): Promise<Served> {
    const next = spawnWorker(this.#launch);
    this.#newest = next;
    this.#processes.add(next);
    void next.exited.then(() => this.#onExit(next));
    const served = await next.started;
    const previous = this.#current;
    this.#current = next;
    await previous?.stop();
    return served;
  }

  async #reloadIfChanged(): Promise<void> {
    const failed = this.#newest === this.#current ? undefined : this.#newest;
    // Both are asked, so that one edit is not seen twice.
    const changes = [this.#current?.sources.hasChanged(), failed?.sources.hasChanged()];
    if (changes.includes(true) || (await failed?.sources.hasFoundMissing())) this.#replaceSoon('Reloaded');
  }

  #onExit(worker: WorkerProcess): void {
    this.#processes.delete(worker);
    if (worker !== this.#current || this.#stopped) return;
    this.#current = undefined;
    console.error('The worker process ended unexpectedly; its tasks carry on in a new one.');
    setTimeout(() => this.#replaceSoon('Restarted'), RESTART_DELAY_MS);
  }

  #replaceSoon(verb: string): void {
    if (this.#queued) return;
    this.#queued = true;
    this.#queue = this.#queue.then(async () => {
      this.#queued = false;
      if (this.#stopped) return;
      try {
        const { taskTypes } = await this.#replace();
        console.log(`${verb} ${this.#launch.module}: ${taskTypes.join(', ')}`);
      } catch (error) {
        if (!this.#stopped)
          console.error(`${messageOf(error)}${this.#current ? ' The code from before still runs.' : ''}`);
      }
    });
  }
}
