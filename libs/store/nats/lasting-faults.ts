/** An election or a restart is over sooner. */
const LASTING_MS = 15_000;
const AGAIN_MS = 60_000;
const MAX_KINDS = 100;

/**
 * Most callers try again without a word, since most of NATS's refusals pass. This reports one that keeps coming back, so
 * that no retry goes on for ever unseen.
 */
export class LastingFaults {
  private readonly spells = new Map<string, { lastAt: number; tellAt: number }>();

  constructor(private readonly warn: (message: string) => void) {}

  /** `subject` is the request's. Only its start is kept, which names the call or the stream and no task. */
  note(subject: string, { message }: Error): void {
    const now = performance.now();
    const tokens = subject.split('.');
    const what = subject.startsWith('$JS.') ? subject : `${tokens.slice(0, 2).join('.')}.>`;
    const key = `Requests to ${what} keep failing, and are being retried. ${message}`;
    let spell = this.spells.get(key);
    if (!spell || now - spell.lastAt > LASTING_MS) {
      if (this.spells.size >= MAX_KINDS) this.forgetEnded(now);
      if (this.spells.size >= MAX_KINDS) return;
      this.spells.set(key, (spell = { lastAt: now, tellAt: now + LASTING_MS }));
    }
    spell.lastAt = now;
    if (now < spell.tellAt) return;
    spell.tellAt = now + AGAIN_MS;
    this.warn(key);
  }

  private forgetEnded(now: number): void {
    for (const [key, { lastAt }] of this.spells) if (now - lastAt > LASTING_MS) this.spells.delete(key);
  }
}
