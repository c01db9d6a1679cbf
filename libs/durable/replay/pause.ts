import type { EventPayload } from '../../../protocol/events.js';
import type { StartCheckpoint } from '../../core/checkpoint.js';
import { storedEvent } from '../../core/event.js';
import { PAUSE_ID_PREFIX } from './history.js';
import { OperationSubType } from '../api/operation-config.js';
import { labelOf } from './operation.js';
import { NONE } from './recorder.js';
import { release } from './release.js';
import type { Run } from './run.js';

/**
 * When the code no longer matches the checkpoints, the task stops and asks to be resumed. Every later claim replays
 * from the top: one that matches lifts the pause, and one that does not leaves it open, or asks again if it was answered.
 */
export class Pause {
  readonly #run: Run;
  #problem: { message: string; operationId: string; expected: string; found: string } | undefined;
  #open: Pick<StartCheckpoint, 'id' | 'target'> | undefined;
  /** The question whose answer this claim's replay has already tried. */
  #triedId: string | undefined;
  #count: number;

  constructor(run: Run) {
    this.#run = run;
    const last = [...run.history.pauses.values()].at(-1);
    this.#count = Number(last?.start.id.slice(PAUSE_ID_PREFIX.length) ?? 0);
    this.#open = last?.finish ? undefined : last?.start;
  }

  get active(): boolean {
    return this.#problem !== undefined;
  }

  /** Answered since the mismatch was found, which only a new claim can act on. */
  get resumed(): boolean {
    const id = this.#open?.id;
    return id !== undefined && id !== this.#triedId && this.#run.inbox.replyTo(id) !== undefined;
  }

  mismatch(recorded: StartCheckpoint, found: string): void {
    if (this.#problem) return;
    if (this.resumed) this.#triedId = this.#open?.id;
    const expected = labelOf(recorded, recorded.id);
    const message =
      `The code no longer matches this task's checkpoints at operation ${recorded.id}: ` +
      `expected ${expected}, found ${found}. Deploy code that matches, then resume the task.`;
    this.#problem = { message, operationId: recorded.id, expected, found };
    this.#run.host.log('error', { operationId: recorded.id }, message);
    this.#run.sequencer.freeze();
    this.#run.sequencer.wake();
  }

  /** Makes sure that an unanswered question stands. */
  ask(): void {
    const run = this.#run;
    if (this.#open && !run.inbox.replyTo(this.#open.id)) return;
    this.lift();
    const id = PAUSE_ID_PREFIX + ++this.#count;
    const target = run.host.journal.idFor('question', id);
    this.#open = { id, target };
    const question: EventPayload<'TASK_SUSPENDED'> = {
      suspendId: target,
      kind: 'SYSTEM_PAUSED',
      reasonCode: 'code_mismatch',
      allowedActions: ['resume'],
      schemaVersion: 1,
      interaction: this.#problem,
    };
    const shape = { type: 'SUSPENSION', subType: OperationSubType.SUSPENSION, name: question.reasonCode } as const;
    const announce = (): void => {
      const start: StartCheckpoint = { kind: 'start', id, at: run.clock.now(), ...shape, target };
      run.recorder.append([start], [storedEvent('TASK_SUSPENDED', question)], 'now');
    };
    run.track(run.host.journal.openSuspension({ operationId: id, id: target, question }).then(announce));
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
