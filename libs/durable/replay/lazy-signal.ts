import { AsyncResource } from 'node:async_hooks';

/** Text stands for an `AbortError`, which is only made if someone looks. */
export type AbortReason = Error | string;

/** An abort signal that costs nothing until it is read. */
export class LazySignal {
  #controller: AbortController | undefined;
  #reason: AbortReason | undefined;
  #reader: AsyncResource | undefined;

  get aborted(): boolean {
    return this.#reason !== undefined;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      this.#reader = new AsyncResource('AbortSignal');
      this.#fire();
    }
    return this.#controller.signal;
  }

  abort(reason: AbortReason): void {
    if (this.#reason !== undefined) return;
    this.#reason = reason;
    this.#fire();
  }

  #fire(): void {
    const reason = this.#reason;
    const controller = this.#controller;
    if (reason === undefined || !controller) return;
    const abort = (): void =>
      controller.abort(typeof reason === 'string' ? new DOMException(reason, 'AbortError') : reason);
    // Listeners run in the async context that read the signal, so one that throws fails its own task and no other.
    this.#reader?.runInAsyncScope(abort);
  }
}
