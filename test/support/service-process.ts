import { setTimeout as sleep } from 'node:timers/promises';
import { TestProcess, type ProcessOptions } from './test-process.js';

/** One service. It keeps its address across restarts. */
export class ServiceProcess extends TestProcess {
  constructor(
    args: string[],
    options: ProcessOptions,
    /** A gateway's API, or any other service's health port. */
    readonly url: string,
  ) {
    super(args, options);
  }

  /** Resolves when `/ready` answers 200, and rejects with the logs if the process ends first. */
  async ready(): Promise<this> {
    for (;;) {
      if (!this.running) throw new Error(`${this.args[0]} ended before it was ready:\n${this.logs.join('\n')}`);
      const response = await fetch(`${this.url}/ready`).catch(() => undefined);
      await response?.body?.cancel();
      if (response?.ok) return this;
      await sleep(50);
    }
  }

  /** Starts it again, after `kill -9` if it is running, and waits until it is ready. */
  async restart(): Promise<this> {
    await this.kill();
    this.spawn();
    return this.ready();
  }
}
