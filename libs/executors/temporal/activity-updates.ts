import { setTimeout as sleep } from 'node:timers/promises';
import { Context } from '@temporalio/activity';
import type { ExecutorUpdate } from '../update.js';
import { UPDATES_SIGNAL } from './names.js';

/** Well under the 2 MB that Temporal allows a payload, at three bytes a character. */
const MAX_BATCH_CHARACTERS = 256 * 1024;

/** Sends an activity's updates in order, one signal at a time. What arrives meanwhile shares the next signal. */
export class UpdateOutbox {
  readonly #context: Context;
  readonly #pauseMs: number;
  #open: { updates: ExecutorUpdate[]; characters: number } | undefined;
  #unsentCharacters = 0;
  /** Settles when everything given so far is in the history. After one failure, nothing more is sent. */
  sent: Promise<void> = Promise.resolve();

  constructor(context: Context, pauseMs: number) {
    this.#context = context;
    this.#pauseMs = pauseMs;
  }

  get full(): boolean {
    return this.#unsentCharacters > MAX_BATCH_CHARACTERS;
  }

  add(update: ExecutorUpdate): void {
    const text = JSON.stringify(update);
    if (!this.#open || this.#open.characters + text.length > MAX_BATCH_CHARACTERS) {
      const batch = (this.#open = { updates: [], characters: 0 });
      this.sent = this.sent.then(async () => {
        if (this.#pauseMs > 0) await sleep(this.#pauseMs);
        if (this.#open === batch) this.#open = undefined;
        await this.#signal(batch.updates);
        this.#unsentCharacters -= batch.characters;
      });
      this.sent.catch(() => {});
    }
    this.#open.updates.push(JSON.parse(text));
    this.#open.characters += text.length;
    this.#unsentCharacters += text.length;
  }

  async #signal(updates: ExecutorUpdate[]): Promise<void> {
    const { client, info } = this.#context;
    if (!info.workflowExecution) throw new Error('Only an activity that a workflow started can send updates.');
    const { workflowId, runId } = info.workflowExecution;
    await client.workflow.getHandle(workflowId, runId).signal(UPDATES_SIGNAL, updates);
  }
}

const outboxes = new WeakMap<Context, UpdateOutbox>();

/** From inside an activity, sends updates to the task's clients. Resolves once the workflow's history has them. */
export async function sendUpdate(...updates: ExecutorUpdate[]): Promise<void> {
  const context = Context.current();
  const outbox = outboxes.get(context) ?? new UpdateOutbox(context, 0);
  outboxes.set(context, outbox);
  for (const update of updates) outbox.add(update);
  await outbox.sent;
}
