import { frames, type Frame } from './frame.js';

/** Text stands for an `AbortError`, which is only made if someone looks. */
export type AbortReason = Error | string;

/** An abort signal that costs nothing until it is read. */
export class LazySignal {
  #controller: AbortController | undefined;
  #reason: AbortReason | undefined;
  #frame: Frame | undefined;

  get aborted(): boolean {
    return this.#reason !== undefined;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      this.#frame = frames.getStore();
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
    // A listener that throws is then blamed on its own task, whoever caused the abort.
    if (this.#frame) frames.run(this.#frame, abort);
    else abort();
  }
}
