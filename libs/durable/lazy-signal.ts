/** Text stands for an `AbortError`, which is only made if someone looks. */
export type AbortReason = Error | string;

/** An abort signal that costs nothing until it is read. */
export class LazySignal {
  #controller: AbortController | undefined;
  #reason: AbortReason | undefined;

  get aborted(): boolean {
    return this.#reason !== undefined;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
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
    if (reason === undefined) return;
    this.#controller?.abort(typeof reason === 'string' ? new DOMException(reason, 'AbortError') : reason);
  }
}
