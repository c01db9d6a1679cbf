import { Option, type Command } from 'commander';
import { parseDuration } from '../../libs/process/quantity.js';
import { choice } from '../../libs/process/setting-kinds.js';
import { parseSetting } from '../../libs/process/setting.js';
import type { TaskFilter } from '../../protocol/tasks.js';
import { usageError } from '../command-error.js';

const STATUSES = ['ACCEPTED', 'RUNNING', 'COMPLETED', 'FAILED', 'CANCELLED'];
const WAITS = ['question', 'code', 'paused'];

type Parse = (text: string, flag: string) => string;

const oneOf =
  (choices: string[]): Parse =>
  (text, flag) =>
    parseSetting(choice(choices, { default: text, description: '' }), text, flag);

/** The gateway reads a blank as no filter, and an unset shell variable would then select every task. */
const name: Parse = (text, flag) => {
  if (text === '') throw usageError(`${flag} must not be empty.`);
  return text;
};

/** The gateway checks a date. A bare number is left to it too, since it may be a year. */
const time: Parse = (text, flag) => {
  const agoMs = /^[\d.]+\s*[a-z]+$/i.test(text) ? parseDuration(text) : NaN;
  return Number.isFinite(agoMs) ? new Date(Math.max(0, Date.now() - agoMs)).toISOString() : name(text, flag);
};

const FLAGS: Record<keyof TaskFilter, [flags: string, description: string, parse: Parse]> = {
  status: ['--status <status>', `One of ${STATUSES.join(', ')}.`, oneOf(STATUSES)],
  taskType: ['--type <type>', 'Only tasks of this type.', name],
  conversationId: ['--conversation <id>', 'Only tasks of this conversation.', name],
  ownerId: ['--owner <id>', "Only this owner's tasks. For operators.", name],
  tag: ['--tag <tag>', 'Only tasks with this tag.', name],
  errorCode: ['--error-code <code>', 'Only tasks that failed with this code.', name],
  waitingOn: ['--waiting-on <what>', `One of ${WAITS.join(', ')}.`, oneOf(WAITS)],
  createdAfter: ['--created-after <time>', 'A time such as 2030-01-31T09:00:00Z, or how long ago, such as 30m.', time],
  createdBefore: ['--created-before <time>', 'Likewise.', time],
  endedAfter: ['--ended-after <time>', 'Likewise.', time],
  endedBefore: ['--ended-before <time>', 'Likewise.', time],
};

export function addFilterFlags(command: Command): Command {
  for (const [flags, description, parse] of Object.values(FLAGS)) {
    const flag = flags.split(' ')[0] ?? flags;
    command.option(flags, description, (text, earlier: string | undefined) => {
      if (earlier !== undefined) throw usageError(`${flag} takes one value, and was given twice.`);
      return parse(text, flag);
    });
  }
  return command;
}

export function readFilter(command: Command): TaskFilter {
  const fields = Object.entries(FLAGS).map(([field, [flags]]) => [
    field,
    command.getOptionValue(new Option(flags).attributeName()),
  ]);
  return Object.fromEntries(fields.filter(([, value]) => value !== undefined));
}
