import type { TaskEvent } from '../../libs/client/index.js';
import { oneLine, printable, printableJson } from './terminal-text.js';

interface Screen {
  isTTY?: boolean;
  columns?: number;
  write(text: string): unknown;
}

const BAR_WIDTH = 20;
const ERASE_LINE = '\r\x1b[2K';

/** Shows a task's events to a person. In a terminal, the progress bar takes the last line whenever that is empty. */
export class LiveDisplay {
  #atLineStart = true;
  #bar = '';
  #barShown = false;
  #lastOutput: { outputId: string; name: string } | undefined;
  #lastStage = '';
  /** While a prompt is open, the bar would overwrite the answer being typed. */
  prompting = false;

  constructor(private readonly screen: Screen) {}

  show(event: TaskEvent): void {
    switch (event.type) {
      case 'TASK_OUTPUT':
        return this.#output(event.payload);
      case 'TASK_PROGRESS':
        return this.#progress(event.payload);
      case 'TASK_OUTPUT_RESET':
        return this.note(`The output of that attempt is withdrawn (${event.payload.reason}).`);
      case 'TASK_MESSAGE':
        return this.note(`${event.payload.level ?? 'info'}: ${event.payload.message}`);
      case 'TASK_SUSPENDED': {
        const { reasonCode, interaction } = event.payload;
        return this.note(`Question (${reasonCode})${interaction ? `: ${printableJson(interaction, 2)}` : ''}`);
      }
      case 'TASK_ACTION_ACCEPTED':
        return this.note(`Answered: ${event.payload.actionType}`);
      case 'TASK_SUSPENSION_CLOSED':
        return this.note(`The question is closed (${event.payload.reason}).`);
      default:
        return;
    }
  }

  /** A line of its own. */
  note(text: string): void {
    this.#write(`${this.#atLineStart ? '' : '\n'}${printable(text)}\n`);
  }

  prompt(text: string): void {
    this.prompting = true;
    this.#write(`${this.#atLineStart ? '' : '\n'}${oneLine(text)}`);
  }

  /** The person pressed Enter. */
  lineEntered(): void {
    this.#atLineStart = true;
  }

  close(): void {
    this.#bar = '';
    this.#write(this.#atLineStart ? '' : '\n');
  }

  #output(payload: Extract<TaskEvent, { type: 'TASK_OUTPUT' }>['payload']): void {
    const last = this.#lastOutput;
    this.#lastOutput = payload;
    if ('data' in payload) return this.note(`${payload.name}: ${printableJson(payload.data)}`);
    if (last && last.name !== payload.name) this.note(`[${payload.name}]`);
    this.#write(printable(payload.text));
  }

  #progress({ progress, stage = '', message = '' }: Extract<TaskEvent, { type: 'TASK_PROGRESS' }>['payload']): void {
    const label = oneLine(`${Math.floor(progress)}% ${stage}${stage && message && ': '}${message}`).trimEnd();
    if (this.screen.isTTY) {
      const filled = Math.round((BAR_WIDTH * progress) / 100);
      this.#bar = `${'█'.repeat(filled).padEnd(BAR_WIDTH, '░')} ${label}`;
      this.#write('');
    } else if (stage !== this.#lastStage) {
      // A log gets a line for each stage, not for each percent.
      this.note(label);
    }
    this.#lastStage = stage;
  }

  #write(text: string): void {
    const erase = this.#barShown ? ERASE_LINE : '';
    if (text) this.#atLineStart = text.endsWith('\n');
    this.#barShown = this.#bar !== '' && this.#atLineStart && !this.prompting;
    // Wrapping is off for the bar, since only one line can be erased.
    this.screen.write(erase + text + (this.#barShown ? `\x1b[?7l${this.#bar}\x1b[?7h` : ''));
  }
}
