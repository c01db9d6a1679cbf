import type { EventPayload } from '../../../protocol/events.js';
import type { StartCheckpoint } from '../../core/checkpoint.js';
import { storedEvent } from '../../core/event.js';
import { OperationSubType } from '../api/operation-config.js';
import { PAUSE_ID_PREFIX } from './history.js';
import { NONE } from './recorder.js';
import { release } from './release.js';
import type { Mismatch, Run } from './run.js';

const TRY_AGAIN = { soonestMs: 2000, latestMs: 5 * 60_000 };

/**
 * When the code no longer matches the checkpoints, the task parks with a question that tells clients of a delay and
 * operators of its cause. A timer or an answer brings another replay. One that matches closes the question; one that
 * does not leaves it open, or asks again if it was answered.
 */
export class Pause {
  readonly #run: Run;
  #open: Pick<StartCheckpoint, 'id' | 'target' | 'at'> | undefined;
  /** The question whose answer this claim's replay has already tried. */
  #triedId: string | undefined;
  #count: number;

  constructor(run: Run) {
    this.#run = run;
    const last = [...run.history.pauses.values()].at(-1);
    this.#count = Number(last?.start.id.slice(PAUSE_ID_PREFIX.length + run.idPrefix.length) ?? 0);
    this.#open = last?.finish ? undefined : last?.start;
    if (this.resumed) this.#triedId = this.#open?.id;
  }

  /** Answered during this claim. Only a new claim, perhaps on other code, can act on that. */
  get resumed(): boolean {
    const id = this.#open?.id;
    return id !== undefined && id !== this.#triedId && this.#run.inbox.replyTo(id) !== undefined;
  }

  /** Matching code may be deployed at any time. The longer the task has waited for it, the less often it looks. */
  get nextTryAt(): number {
    const now = this.#run.clock.now();
    const waitedMs = now - (this.#open?.at ?? now);
    return now + Math.min(Math.max(Math.round(waitedMs / 10), TRY_AGAIN.soonestMs), TRY_AGAIN.latestMs);
  }

  /** Makes sure that an unanswered question stands. */
  ask(mismatch: Mismatch): void {
    const run = this.#run;
    if (this.#open && !run.inbox.replyTo(this.#open.id)) return;
    this.lift();
    const id = PAUSE_ID_PREFIX + run.idPrefix + ++this.#count;
    const target = run.host.journal.idFor('question', id);
    this.#open = { id, target, at: run.clock.now() };
    const question: EventPayload<'TASK_SUSPENDED'> = {
      suspendId: target,
      kind: 'SYSTEM_PAUSED',
      reasonCode: 'code_mismatch',
      allowedActions: ['resume'],
      schemaVersion: 1,
      uiHints: { title: 'This task is delayed' },
      interaction: { message: 'This task is delayed. It will go on by itself.' },
    };
    const shape = { type: 'SUSPENSION', subType: OperationSubType.SUSPENSION, name: question.reasonCode } as const;
    const announce = (): void => {
      const start: StartCheckpoint = { kind: 'start', id, at: run.clock.now(), ...shape, target };
      run.recorder.append([start], [storedEvent('TASK_SUSPENDED', question)], 'now');
    };
    const request = { operationId: id, id: target, question, operatorDetail: { ...mismatch } };
    run.track(run.host.journal.openSuspension(request).then(announce));
  }

  lift(): void {
    const run = this.#run;
    if (!this.#open) return;
    const { id, target } = this.#open;
    this.#open = undefined;
    if (run.inbox.replyTo(id)?.type !== 'action') return release(run, id, 'SUSPENSION', target);
    run.recorder.append([{ kind: 'finish', id, at: run.clock.now(), status: 'SUCCEEDED' }], NONE, 'now');
  }
}
