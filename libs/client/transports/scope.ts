const MAX_TIMER_MS = 2 ** 31 - 1;

export function abortError(): Error {
  return Object.assign(new Error('The operation was aborted.'), { name: 'AbortError' });
}

/** An abort signal with a reason, a parent and deadlines. React Native's `AbortSignal` has none of the three. */
export class Scope {
  private readonly controller = new AbortController();
  private readonly detach: () => void;
  readonly signal = this.controller.signal;
  reason: unknown;

  constructor(parent?: AbortSignal) {
    const follow = (): void => this.close(parent?.reason);
    this.detach = () => parent?.removeEventListener('abort', follow);
    if (parent?.aborted) follow();
    else parent?.addEventListener('abort', follow);
  }

  close(reason?: unknown): void {
    if (this.signal.aborted) return;
    this.reason = reason ?? abortError();
    this.detach();
    this.controller.abort(this.reason);
  }

  /** Settles as `work` does, unless the scope closes first. Missing the deadline closes it. */
  race<T>(work: Promise<T>, deadline?: { ms: number; reason: () => unknown }): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = deadline && setTimeout(() => this.close(deadline.reason()), Math.min(deadline.ms, MAX_TIMER_MS));
      const release = (): void => {
        clearTimeout(timer);
        this.signal.removeEventListener('abort', stop);
      };
      const stop = (): void => {
        release();
        reject(this.reason);
      };
      work.finally(release).then(resolve, reject);
      if (this.signal.aborted) stop();
      else this.signal.addEventListener('abort', stop);
    });
  }

  async sleep(ms: number): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    try {
      await this.race(new Promise((resolve) => (timer = setTimeout(resolve, Math.min(ms, MAX_TIMER_MS)))));
    } finally {
      clearTimeout(timer);
    }
  }
}
