import { toolNameOf, type Chunk } from '../../libs/client/ai/chat-parts.js';
import { Answer, isChatWrite } from '../../libs/client/ai/message.js';
import type { TaskEvent } from '../../libs/client/index.js';
import { oneLine, printable, printableJson } from './terminal-text.js';

interface Screen {
  isTTY?: boolean;
  columns?: number;
  write(text: string): unknown;
}

const BAR_WIDTH = 20;
const MAX_VALUE_LENGTH = 400;
const ERASE_LINE = '\r\x1b[2K';

/** Shows a task's events to a person. In a terminal, the progress bar takes the last line whenever that is empty. */
export class LiveDisplay {
  #atLineStart = true;
  #bar = '';
  #barShown = false;
  #lastOutput: { outputId: string; name: string } | undefined;
  #lastStage = '';
  /** Reads the chunks of a chat task, whose tool results name only the id of their call. */
  readonly #chat = new Answer('', { isPlain: true });
  /** While a prompt is open, the bar would overwrite the answer being typed. */
  prompting = false;

  constructor(private readonly screen: Screen) {}

  show(event: TaskEvent): void {
    switch (event.type) {
      case 'TASK_OUTPUT':
        if (!isChatWrite(event.payload)) return this.#output(event.payload);
        return this.#chat.read(event).forEach((chunk) => this.#chunk(chunk));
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

  #chunk(chunk: Chunk): void {
    const call = 'toolCallId' in chunk ? this.#chat.builder.call(chunk.toolCallId) : undefined;
    const tool = oneLine(call ? toolNameOf(call) : '');
    switch (chunk.type) {
      case 'text-delta':
      case 'reasoning-delta':
        return this.#write(printable(chunk.delta));
      case 'reasoning-start':
        return this.note('[reasoning]');
      case 'reasoning-end':
        return this.note('[end of reasoning]');
      case 'text-end':
        return this.#write(this.#atLineStart ? '' : '\n');
      case 'tool-input-available':
        return this.note(`→ ${tool} ${brief(chunk.input)}`);
      case 'tool-input-error':
        return this.note(`→ ${tool} ${brief(chunk.input)} is not a valid call`);
      case 'tool-approval-request':
        return this.note(`${tool} needs approval`);
      case 'tool-output-available':
        return this.note(`${chunk.preliminary ? '…' : '←'} ${tool} ${brief(chunk.output)}`);
      case 'tool-output-error':
        return this.note(`← ${tool} failed: ${chunk.errorText}`);
      case 'tool-output-denied':
        return this.note(`← ${tool} was declined`);
      case 'source-url':
      case 'source-document':
        return this.note(`Source: ${'url' in chunk ? chunk.url : chunk.title}`);
      case 'file':
        return this.note(`A file (${chunk.mediaType})`);
      default:
        if ('data' in chunk) this.note(`${chunk.type.slice('data-'.length)}: ${brief(chunk.data)}`);
    }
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

/** A tool may return megabytes. `--json` shows them all. */
function brief(value: unknown): string {
  const json = printableJson(value);
  return json.length > MAX_VALUE_LENGTH ? `${json.slice(0, MAX_VALUE_LENGTH)}…` : json;
}
