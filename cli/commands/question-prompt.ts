import { createInterface, type Interface } from 'node:readline';
import type { Question, TaskEvent, TaskreelClient } from '../../libs/client/index.js';
import { messageOf, usageError } from '../command-error.js';
import type { LiveDisplay } from './live-display.js';
import { parseObject } from './task-input.js';

/** The allowed action that `typed` spells, in any letter case. */
export function chooseAction(question: Question, typed: string): string {
  const { allowedActions } = question;
  const action =
    allowedActions.find((allowed) => allowed === typed) ??
    allowedActions.find((allowed) => allowed.toLowerCase() === typed.toLowerCase());
  if (action === undefined) throw usageError(`The answer must be one of ${allowedActions.join(', ')}.`);
  return action;
}

/** Asks a task's open questions in the terminal, one at a time. One that is settled elsewhere leaves the queue. */
export class QuestionPrompt {
  #open: Question[] = [];
  #asked: Question | undefined;
  #lines: Interface | undefined;

  constructor(
    private readonly client: TaskreelClient,
    private readonly taskId: string,
    private readonly display: LiveDisplay,
    private readonly keyboard: NodeJS.ReadableStream,
  ) {}

  apply(event: TaskEvent): void {
    if (event.type === 'TASK_SUSPENDED') this.#open.push(event.payload);
    else if (event.type === 'TASK_ACTION_ACCEPTED' || event.type === 'TASK_SUSPENSION_CLOSED') {
      this.#open = this.#open.filter(({ suspendId }) => suspendId !== event.payload.suspendId);
    } else return;
    // Each of these events has printed a line, so the prompt is written again below it.
    this.#ask();
  }

  close(): void {
    this.#lines?.close();
  }

  #ask(): void {
    this.#asked = this.#open[0];
    this.display.prompting = false;
    if (!this.#asked) return;
    const which = this.#open.length > 1 ? ` the first of ${this.#open.length} open questions,` : '';
    this.display.prompt(`Answer${which} ${this.#asked.reasonCode} [${this.#asked.allowedActions.join('/')}]: `);
    this.#lines ??= createInterface({ input: this.keyboard }).on('line', (line) => void this.#answer(line));
  }

  /** A line is an action, and then a JSON payload if the question wants one. */
  async #answer(line: string): Promise<void> {
    const question = this.#asked;
    this.#asked = undefined;
    this.display.lineEntered();
    if (!question) return;
    try {
      const [, typed = '', json] = /^([^{]*)(\{.*)?$/s.exec(line) ?? [];
      const action = { actionType: chooseAction(question, typed.trim()), payload: parseObject(json, 'The payload') };
      await this.client.submitAction(this.taskId, { suspendId: question.suspendId, ...action });
    } catch (error) {
      this.display.note(messageOf(error));
      this.#ask();
    }
  }
}
