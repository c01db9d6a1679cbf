import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { BulkAction } from '../../protocol/bulk-actions.js';
import { CommandError, usageError } from '../command-error.js';
import { addFilterFlags, readFilter } from './filter-flags.js';
import { gatewayCommand } from './gateway-command.js';
import type { Session } from './gateway-session.js';
import { oneLine, printableJson, table } from './terminal-text.js';

const POLL_MS = 250;

const BULK_ACTIONS: [action: BulkAction['action'], usage: string, description: string][] = [
  ['retry', 'retry', 'retry the failed or cancelled tasks that match'],
  ['cancel', 'cancel', 'cancel the tasks that match'],
  ['resume', 'resume', 'have tasks that are stopped by a code mismatch try the deployed code again'],
  ['move', 'move <version>', 'move the unfinished tasks that match to another version'],
  ['delete', 'delete', 'erase the tasks that match, with their children'],
];

/** The commands that need an operator's token. */
export function addOperatorCommands(program: Command): void {
  program.commandsGroup('Operate:');

  gatewayCommand(program, 'overview', 'print the last hour by type: ends, failures, backlog and tokens', overview);

  gatewayCommand(program, 'pause <type>', 'accept new tasks of a type but hold them', async (session, { args }) => {
    const response = await session.client.pauseTaskType(args[0] ?? '');
    session.print(response, oneLine(`Paused ${response.taskType}. New tasks wait, and those that have started go on.`));
  });

  gatewayCommand(
    program,
    'resume <type>',
    'end a pause, and start the tasks that waited',
    async (session, { args }) => {
      const response = await session.client.resumeTaskType(args[0] ?? '');
      session.print(response, oneLine(`Resumed ${response.taskType}.`));
    },
  );

  const bulk = program.command('bulk').description('count, or act on, every task that matches a filter');
  for (const [action, usage, description] of BULK_ACTIONS) {
    const command: Command = addFilterFlags(
      gatewayCommand(bulk, usage, description, (session) => start(session, action, command)),
    )
      .option('-y, --yes', 'Acts. Without it, the tasks are only counted.')
      .option('--request-id <id>', 'An idempotency key: a repeat finds the same bulk action.')
      .option('-d, --detach', "Prints the bulk action's id and does not wait for its end.");
    if (action === 'cancel') command.option('--reason <text>', 'Shown to everyone who follows a task.');
  }

  gatewayCommand(bulk, 'list', 'list the newest bulk actions', async ({ client, json }) => {
    const actions = await client.listBulkActions();
    if (json) return actions.forEach((action) => console.log(printableJson(action)));
    const rows = actions.map((it) => [it.bulkActionId, it.action, it.createdAt, it.createdBy, progressOf(it)]);
    console.log(table([['ID', 'ACTION', 'CREATED', 'BY', 'PROGRESS'], ...rows]));
  });

  gatewayCommand(bulk, 'show <id>', 'print what became of each task of a bulk action', showOutcomes);

  gatewayCommand(bulk, 'stop <id>', 'stop a bulk action', async (session, { args }) => {
    const stopped = await session.client.stopBulkAction(args[0] ?? '');
    session.print(stopped, progressOf(stopped));
  });
}

async function overview(session: Session): Promise<void> {
  const response = await session.client.getOverview();
  const rows = response.taskTypes.map(({ taskType, paused, usage, failures, ...it }) => [
    paused ? `${taskType} (paused)` : taskType,
    ...[it.completed, it.failed, it.cancelled, it.backlog, it.running, it.asking].map(String),
    String(usage.inputTokens + usage.outputTokens),
    failures.map(({ errorCode, count }) => `${errorCode} ×${count}`).join(', '),
  ]);
  const head = ['TYPE', 'COMPLETED', 'FAILED', 'CANCELLED', 'BACKLOG', 'RUNNING', 'ASKING', 'TOKENS', 'FAILURES'];
  session.print(response, table([head, ...rows]));
}

function progressOf({ status, total, done, skipped, failed }: BulkAction): string {
  return `${status}: ${done} of ${total} done, ${skipped} skipped, ${failed} failed`;
}

function withReasons(headline: string, { reasons }: BulkAction): string {
  return [headline, ...reasons.map(({ count, outcome, reason }) => oneLine(`  ${count} ${outcome}: ${reason}`))].join(
    '\n',
  );
}

async function start(session: Session, action: BulkAction['action'], command: Command): Promise<void> {
  const { yes, detach, requestId, reason } = command.opts<{
    yes?: boolean;
    detach?: boolean;
    requestId?: string;
    reason?: string;
  }>();
  const filter = readFilter(command);
  if (Object.keys(filter).length === 0) throw usageError('Give at least one filter, such as --type or --error-code.');
  const request = { action, filter, version: command.args[0], reason, clientRequestId: requestId };
  let bulk = await session.client.startBulkAction({ ...request, dryRun: !yes });
  if (!yes) {
    session.print(bulk, withReasons(`${bulk.total} match, and ${bulk.skipped} of them would be skipped.`, bulk));
    if (!session.json) console.error(`Nothing was changed. Add --yes to ${action} them.`);
    return;
  }
  if (detach) return session.print(bulk, bulk.bulkActionId);
  if (!session.json) console.error(`To stop it: taskreel bulk stop ${bulk.bulkActionId}`);
  const live = !session.json && process.stderr.isTTY;
  while (bulk.endedAt === undefined) {
    if (live) process.stderr.write(`\r${progressOf(bulk)}\x1b[K`);
    await sleep(POLL_MS);
    bulk = await session.client.getBulkAction(bulk.bulkActionId);
  }
  if (live) process.stderr.write('\r\x1b[K');
  session.print(bulk, withReasons(progressOf(bulk), bulk));
  if (bulk.failed > 0) throw new CommandError(`Some failed. See: taskreel bulk show ${bulk.bulkActionId}`);
}

async function showOutcomes({ client, json }: Session, { args: [id = ''] }: Command): Promise<void> {
  if (!json) console.error(progressOf(await client.getBulkAction(id)));
  const rows = [['TASK', 'OUTCOME', 'DETAIL']];
  for (let offset: number | null = 0; offset !== null;) {
    const page = await client.listBulkOutcomes(id, { offset, limit: 1000 });
    for (const it of page.outcomes) {
      if (json) console.log(printableJson(it));
      else rows.push([it.taskId, it.outcome, it.reason ?? it.retryTaskId ?? '']);
    }
    offset = page.nextOffset;
  }
  if (!json) console.log(table(rows));
}
