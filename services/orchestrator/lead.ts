import { randomId } from '../../libs/core/index.js';
import type { Bucket, Store } from '../../libs/store/index.js';

const RENEW_MS = 500;
/** A holder whose record has not changed for this long is taken for dead. No two clocks are compared. */
const SILENCE_MS = 2000;

interface LeadRecord {
  revision: number;
  holder: string;
}

/** Picks one orchestrator for a job. Two may both believe that they lead for a moment, so the job must be safe then. */
export class Lead {
  readonly #id = randomId();
  readonly #records: Bucket<LeadRecord>;
  #own: { record: LeadRecord; at: number } | undefined;
  #other: { revision: number; at: number } | undefined;

  constructor(
    store: Store,
    private readonly key: string,
  ) {
    this.#records = store.catalog.bucket();
  }

  /** Takes the lead if it is free, or renews it. Resolves with whether this process has it. */
  async keep(): Promise<boolean> {
    const at = performance.now();
    if (this.#own && at - this.#own.at < RENEW_MS) return true;
    const expected = this.#own?.record.revision ?? (await this.#freeRevision());
    this.#own = undefined;
    if (expected === undefined) return false;
    const record = await this.#records.write(this.key, { holder: this.#id }, expected, 2 * SILENCE_MS);
    this.#own = record && { record, at };
    return record !== undefined;
  }

  async resign(): Promise<void> {
    const own = this.#own;
    this.#own = undefined;
    if (own) await this.#records.remove(own.record);
  }

  async #freeRevision(): Promise<number | undefined> {
    const record = await this.#records.read(this.key);
    if (!record || record.holder === this.#id) return record?.revision ?? 0;
    const { revision } = record;
    if (this.#other?.revision !== revision) this.#other = { revision, at: performance.now() };
    return performance.now() - this.#other.at > SILENCE_MS ? revision : undefined;
  }
}
