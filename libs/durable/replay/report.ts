import { messageLevel, type MessageLevel } from '../../../protocol/events.js';
import type { NoteCheckpoint } from '../../core/checkpoint.js';
import { storedEvent, type StoredEvent } from '../../core/event.js';
import { checkChoice, refuse } from '../api/argument.js';
import { checkSize } from '../serdes/codec.js';
import { frameWithin, type Frame } from './frame.js';
import type { ProgressDetails } from '../api/operation-config.js';
import { NONE } from './recorder.js';
import type { Scope } from './scope.js';

const COUNT_NOTE = 'reports';

function checkText(value: unknown, what: string): void {
  if (typeof value !== 'string') refuse(what, value, 'text');
}

export function progressEvent(percent: number, details: ProgressDetails = {}): StoredEvent {
  const valid = typeof percent === 'number' && percent >= 0 && percent <= 100;
  if (!valid) refuse('The progress', percent, 'a number from 0 to 100');
  if (typeof details !== 'object') refuse('The second argument of progress', details, '{ stage, message }');
  const { stage, message } = details;
  if (stage !== undefined) checkText(stage, 'The stage');
  if (message !== undefined) checkText(message, 'The message');
  return storedEvent('TASK_PROGRESS', { progress: percent, stage, message });
}

export function messageEvent(message: string, level: MessageLevel = 'info'): StoredEvent {
  checkText(message, 'The message');
  checkChoice(level, "The message's level", messageLevel.options);
  return storedEvent('TASK_MESSAGE', { message, level });
}

/** Reports from wherever the caller stands, since a handler may use its own context inside a step or a child. */
export function reportFrom(scope: Scope, event: StoredEvent): void {
  report(frameWithin(scope) ?? { scope }, event);
}

/**
 * Outside a step, a report is known by its count within its scope, which is committed with it. It takes no operation's
 * place, so code can gain or lose one under a task in flight.
 */
export function report({ scope, attempt }: Frame, event: StoredEvent): void {
  const { run } = scope;
  const { history, recorder, sequencer } = run;
  checkSize(event.payload, run.host.limits.maxWriteBytes, () => 'A progress report or message is');
  if (attempt) {
    if (!attempt.ended && run.admitEvents(1)) recorder.append(NONE, [event], 'soon');
    return;
  }
  const id = scope.id || '0';
  const count = ++scope.reportCount;
  if (scope.closed || (!sequencer.advanced && count <= Number(history.note(id, COUNT_NOTE) ?? 0))) return;
  const { reachedCount } = sequencer;
  sequencer.whenLive(() => {
    // A recorded operation came after it, so its moment has passed.
    if (sequencer.reachedCount !== reachedCount || !run.admitEvents(1)) return;
    const note: NoteCheckpoint = { kind: 'note', id, at: run.clock.now(), key: COUNT_NOTE, value: String(count) };
    recorder.append([note], [event], 'soon');
  });
}
