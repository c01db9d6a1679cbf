import { Option, type Command } from 'commander';
import type { Schedule, ScheduleRun } from '../../protocol/schedules.js';
import { CommandError, exitCodes } from '../command-error.js';
import { gatewayCommand } from './gateway-command.js';
import type { Session } from './gateway-session.js';
import { oneLine, printableJson, table } from './terminal-text.js';

interface PutFlags {
  type: string;
  cron: string;
  timeZone?: string;
  input?: string;
  inputFile?: string;
  metadata?: string;
  conversation?: string;
  tag?: string[];
  priority?: string;
  overlap?: 'skip' | 'allow';
  paused?: boolean;
}

type Action = (session: Session, id: string, options: { ownerId?: string; clientRequestId?: string }) => Promise<void>;

export function addScheduleCommands(program: Command): void {
  const schedules = program.command('schedules').description('start tasks at set times');
  const owned = (usage: string, description: string, action: Action): Command =>
    gatewayCommand(schedules, usage, description, (session, command) => {
      const { owner: ownerId, requestId: clientRequestId } = command.opts<{ owner?: string; requestId?: string }>();
      return action(session, command.args[0] ?? '', { ownerId, clientRequestId });
    }).option('--owner <id>', "For operators: whose, if not the token's owner.");

  gatewayCommand(schedules, 'put <id>', 'create a schedule, or replace it', put)
    .requiredOption('--type <type>', 'The task type to start.')
    .requiredOption('--cron <expression>', 'When, in quotes, such as "0 9 * * MON-FRI".')
    .option('--time-zone <zone>', 'Such as Europe/Paris. UTC unless given.')
    .addOption(new Option('-i, --input <json>', "Each task's input.").conflicts('inputFile'))
    .option('-f, --input-file <file>', 'Reads the input from a JSON file, or from standard input if it is -.')
    .option('--metadata <json>', 'An object that is kept with each task.')
    .option('--conversation <id>', 'The conversation that the tasks belong to.')
    .option('--tag <tag>', 'To find the tasks by. It may be repeated.', (tag, tags: string[] = []) => [...tags, tag])
    .option('--priority <number>', "Higher goes first, among the owner's waiting tasks.")
    .addOption(
      new Option('--overlap <rule>', 'While the last task is unfinished; skip unless given.').choices([
        'skip',
        'allow',
      ]),
    )
    .option('--paused', 'Starts nothing until it is resumed.');

  owned('list', 'list schedules', list);
  owned('show <id>', 'print a schedule with its next and last runs', async (session, id, options) =>
    show(session, await session.client.getSchedule(id, options)),
  );
  owned('pause <id>', 'start no more tasks until it is resumed', async (session, id, options) =>
    show(session, await session.client.pauseSchedule(id, options)),
  );
  owned('resume <id>', 'go on from the next tick', async (session, id, options) =>
    show(session, await session.client.resumeSchedule(id, options)),
  );
  owned('run <id>', "start its task now, and print the task's id", async (session, id, options) => {
    const created = await session.client.runSchedule(id, options);
    session.print(created, created.taskId);
  }).option('--request-id <id>', 'An idempotency key: a repeat finds the same task.');
  owned('delete <id>', 'delete a schedule, and leave its tasks', async (session, id, options) => {
    const response = await session.client.deleteSchedule(id, options);
    if (!response.deleted) throw new CommandError('Schedule not found.', { exitCode: exitCodes.notFound });
    session.print(response, oneLine(`Deleted ${id}.`));
  });
}

async function put(session: Session, command: Command): Promise<void> {
  const { parseObject, readInput, readPriority } = await import('./task-input.js');
  const flags = command.opts<PutFlags>();
  const { type: taskType, cron, timeZone, conversation: conversationId, tag: tags, overlap, paused } = flags;
  const schedule = await session.client.putSchedule(command.args[0] ?? '', {
    ...{ taskType, cron, timeZone, conversationId, tags, overlap, paused },
    input: await readInput(flags),
    metadata: parseObject(flags.metadata, '--metadata'),
    priority: readPriority(flags.priority),
  });
  show(session, schedule);
}

const list: Action = async ({ client, json }, _id, { ownerId }) => {
  // One that ticks between two pages comes twice.
  const found = new Map<string, Schedule>();
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page = await client.listSchedules({ ownerId, cursor });
    for (const schedule of page.schedules) found.set(JSON.stringify([schedule.ownerId, schedule.scheduleId]), schedule);
    cursor = page.nextCursor;
  }
  if (json) return found.forEach((schedule) => console.log(printableJson(schedule)));
  if (found.size === 0) return console.error('There are no schedules.');
  const rows = [...found.values()].map((it) => [
    ...[it.scheduleId, it.ownerId, it.taskType, `${it.cron} (${it.timeZone})`],
    it.paused ? 'paused' : (it.nextRuns[0] ?? 'never'),
    it.lastRuns[0] ? outcomeOf(it.lastRuns[0]) : '',
  ]);
  console.log(table([['ID', 'OWNER', 'TYPE', 'CRON', 'NEXT', 'LAST'], ...rows]));
};

function outcomeOf({ status, skipped }: ScheduleRun): string {
  return skipped === undefined ? (status ?? 'started') : `skipped: ${skipped}`;
}

function show(session: Session, schedule: Schedule): void {
  const { scheduleId, ownerId, taskType, cron, timeZone, overlap, paused, nextRuns, lastRuns } = schedule;
  // Sweden writes dates as ISO does.
  const local = (at: string): string => new Date(at).toLocaleString('sv-SE', { timeZone });
  const rows = [
    ['Schedule', scheduleId],
    ['Owner', ownerId],
    ['Type', taskType],
    ['Input', printableJson(schedule.input)],
    ['Cron', `${cron} (${timeZone}, as are the times below)`],
    ['Overlap', overlap],
    ...(paused ? [['Next', 'none, since it is paused']] : nextRuns.map((at) => ['Next', local(at)])),
    ...lastRuns.map((run) => ['Last', [local(run.scheduledAt), run.taskId, outcomeOf(run)].filter(Boolean).join('  ')]),
  ];
  session.print(schedule, table(rows));
}
