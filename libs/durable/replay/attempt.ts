import type { MessageLevel } from '../../../protocol/events.js';
import type { NoteCheckpoint } from '../../core/checkpoint.js';
import type { StoredEvent } from '../../core/event.js';
import { hashOf } from '../../core/ids.js';
import { checkName } from '../api/argument.js';
import { TaskError } from '../api/errors.js';
import type { DurableContextLogger } from '../api/logger.js';
import type { ProgressDetails, StepContext } from '../api/operation-config.js';
import { lastAttempt, stepState, type StateChanges, type StepState } from '../api/step-state.js';
import { capitalise, checkSize } from '../serdes/codec.js';
import { LazySignal, type AbortReason } from './lazy-signal.js';
import type { Operation } from './operation.js';
import { Output } from './output.js';
import { NONE } from './recorder.js';
import { OUTPUT_NOTE, withdrawOutput } from './release.js';
import { messageEvent, progressEvent, report } from './report.js';
import { loggerOf } from './scope-logger.js';

export const STATE_NOTE = 'state:';
export const LAST_ATTEMPT_KEY = 'last-attempt';
const DONE = Promise.resolve();
const MAX_UNAWAITED_MIB = 32;

/** One run of a step's function, and the `step` argument that it gets. Once it has ended, it can commit nothing. */
export class Attempt implements StepContext {
  readonly #operation: Operation;
  readonly #saved: () => Map<string, string>;
  readonly #abortion = new LazySignal();
  #outputs: Map<string | undefined, Output> | undefined;
  /** By id: the outputs whose last write ended in the middle of a character. */
  #halfWritten: Map<string, Output> | undefined;
  #ended = false;
  /** What was written since the buffer last filled. A step that awaits its writes adds nothing. */
  #overrun: { room: Promise<void>; bytes: number } | undefined;

  constructor(
    operation: Operation,
    readonly attempt: number,
    saved: () => Map<string, string>,
  ) {
    this.#operation = operation;
    this.#saved = saved;
    operation.run.runningAttempts++;
  }

  get operation(): Operation {
    return this.#operation;
  }

  get ended(): boolean {
    return this.#ended;
  }

  get signal(): AbortSignal {
    return this.#abortion.signal;
  }

  get logger(): DurableContextLogger {
    return loggerOf(this.#operation.scope, this);
  }

  get idempotencyKey(): string {
    const { id, earlier, run } = this.#operation;
    return run.host.journal.idFor('idempotency', earlier?.keyId ?? id);
  }

  // Fields rather than methods, so that a step can destructure them.
  readonly write = (value: unknown, options?: { name?: string }): Promise<void> => {
    if (this.#ended) return this.#tooLate();
    if (value === '') return DONE;
    return this.#write(this.#outputs?.get(options?.name) ?? this.#openOutput(options?.name), value);
  };

  readonly progress = (percent: number, details?: ProgressDetails): void =>
    report({ scope: this.#operation.scope, attempt: this }, progressEvent(percent, details));

  readonly message = (text: string, level?: MessageLevel): void =>
    report({ scope: this.#operation.scope, attempt: this }, messageEvent(text, level));

  get [stepState](): StepState {
    const { recorder, host } = this.#operation.run;
    return {
      saved: this.#saved(),
      save: (changes) => {
        if (this.#ended || changes.size === 0) return this.#tooLate();
        const notes = this.#change(changes);
        return new Promise((resolve) => recorder.append(notes, NONE, 'now', () => resolve()));
      },
      saveWith: (changes, emit) => {
        if (this.#ended) return this.#tooLate();
        recorder.together(() => {
          emit();
          recorder.append(this.#change(changes), NONE, 'soon');
        });
        return host.journal.room() ?? DONE;
      },
      writeInGroup: (group, name, value) => {
        if (this.#ended) return this.#tooLate();
        if (value === '') return DONE;
        checkName(name, "An output's name");
        return this.#write(new Output(this.#prefixOf(group) + name, name, host.limits.maxWriteBytes), value);
      },
      withdraw: (group) => {
        const { id, run, outputIds } = this.#operation;
        if (this.#ended || !outputIds) return;
        const prefix = group === undefined ? '' : this.#prefixOf(group);
        const chosen = new Set([...outputIds].filter((outputId) => outputId.startsWith(prefix)));
        for (const outputId of chosen) {
          outputIds.delete(outputId);
          this.#halfWritten?.get(outputId)?.dropHalf();
        }
        withdrawOutput(run, id, chosen, 'reset');
      },
    };
  }

  [lastAttempt](): Promise<void> {
    return this[stepState].save(new Map([[LAST_ATTEMPT_KEY, '1']]));
  }

  /** With a reason, the signal aborts. Returns false if the attempt had ended already. */
  end(reason?: AbortReason): boolean {
    if (this.#ended) return false;
    this.#ended = true;
    this.#operation.run.runningAttempts--;
    if (reason !== undefined) this.#abortion.abort(reason);
    return true;
  }

  /** A half whose other half never came is sent as the replacement character. */
  finishWrites(): void {
    for (const output of this.#halfWritten?.values() ?? NONE) void this.#write(output, '');
  }

  #write(given: Output, value: unknown): Promise<void> {
    const output = this.#halfWritten?.get(given.outputId) ?? given;
    const operation = this.#operation;
    const { id, run } = operation;
    const events =
      typeof value === 'string'
        ? output.textEvents(value)
        : [output.dataEvent(value, () => `${capitalise(operation.label)} wrote`)];
    if (output.holdsHalf) (this.#halfWritten ??= new Map()).set(output.outputId, output);
    else this.#halfWritten?.delete(output.outputId);
    if (!run.admitEvents(events.length)) return this.#tooLate();
    const outputIds = (operation.outputIds ??= new Set());
    if (outputIds.has(output.outputId)) {
      run.recorder.append(NONE, events, 'soon');
    } else {
      outputIds.add(output.outputId);
      const key = OUTPUT_NOTE + output.outputId;
      run.recorder.append([{ kind: 'note', id, at: run.clock.now(), key, value: '1' }], events, 'now');
    }
    const room = run.host.journal.room();
    if (room) this.#countOverrun(room, events);
    return room ?? DONE;
  }

  #prefixOf(group: string): string {
    return `${this.#operation.id}/${hashOf(group)}:`;
  }

  #openOutput(given: string | undefined): Output {
    if (given !== undefined) checkName(given, "An output's name");
    const { id, run, shape } = this.#operation;
    const usual = shape.name || 'output';
    const name = given ?? usual;
    const output = new Output(name === usual ? id : `${id}:${name}`, name, run.host.limits.maxWriteBytes);
    (this.#outputs ??= new Map()).set(given, output);
    return output;
  }

  #change(changes: StateChanges): NoteCheckpoint[] {
    const { id, run } = this.#operation;
    for (const value of changes.values()) {
      checkSize(value, run.host.limits.maxResultBytes, () => `${capitalise(this.#operation.label)} saved`);
    }
    const saved = this.#saved();
    return [...changes].map(([key, value]) => {
      if (value === undefined) saved.delete(key);
      else saved.set(key, value);
      return { kind: 'note', id, at: run.clock.now(), key: STATE_NOTE + key, value };
    });
  }

  #countOverrun(room: Promise<void>, events: readonly StoredEvent[]): void {
    if (this.#overrun?.room !== room) {
      this.#overrun = { room, bytes: 0 };
      return;
    }
    for (const event of events) this.#overrun.bytes += event.payload.length;
    if (this.#overrun.bytes <= MAX_UNAWAITED_MIB * 2 ** 20) return;
    const { label, run } = this.#operation;
    const message = `${capitalise(label)} wrote ${MAX_UNAWAITED_MIB} MiB while its buffer was full. Await step.write.`;
    run.failNow(new TaskError(message, { code: 'LIMIT_EXCEEDED' }));
  }

  /** Ends a loop of awaited writes that ignores the signal, without making an unawaited write an unhandled rejection. */
  #tooLate(): Promise<void> {
    if (!this.#abortion.aborted) return DONE;
    const refusal = Promise.reject(this.signal.reason);
    refusal.catch(() => undefined);
    return refusal;
  }
}
