import { Option, type Command } from 'commander';
import { integer } from '../../libs/process/setting-kinds.js';
import { parseSetting } from '../../libs/process/setting.js';
import { addFilterFlags, readFilter } from './filter-flags.js';
import { gatewayCommand } from './gateway-command.js';
import { addSettingFlags, readSettings } from './setting-flags.js';
import { commandSettings } from '../settings.js';

const count = integer({ default: 20, min: 1, description: '' });

const actions = (): Promise<typeof import('./task-actions.js')> => import('./task-actions.js');
const reports = (): Promise<typeof import('./task-reports.js')> => import('./task-reports.js');

/** The commands that call a gateway. */
export function addTaskCommands(program: Command): void {
  const define = gatewayCommand.bind(undefined, program);
  const first = (command: Command): string => command.args[0] ?? '';
  const detach = new Option('-d, --detach', "Prints the new task's id and does not follow it.");
  const requestId = new Option('--request-id <id>', 'An idempotency key: a repeat finds the same task.');

  program.commandsGroup('Work with tasks:');

  define('run <type>', 'start a task and follow it to its end', async (session, command) =>
    (await actions()).run(session, first(command), command.opts()),
  )
    .addOption(new Option('-i, --input <json>', "The task's input.").conflicts('inputFile'))
    .option('-f, --input-file <file>', 'Reads the input from a JSON file, or from standard input if it is -.')
    .option('-a, --attach <file>', 'Attaches a file. It may be repeated.', (file, files: string[] = []) => [
      ...files,
      file,
    ])
    .option('--metadata <json>', 'An object that is kept with the task.')
    .option('--conversation <id>', 'The conversation that the task belongs to.')
    .option('--tag <tag>', 'To find the task by. It may be repeated.', (tag, tags: string[] = []) => [...tags, tag])
    .option('--start-at <time>', 'Holds the task until then, such as 2030-01-31T09:00:00Z.')
    .option('--priority <number>', "Higher goes first, among the owner's waiting tasks.")
    .addOption(requestId)
    .addOption(detach);

  define('tail <task-id>', 'follow a task from its first event to its end', async (session, command) =>
    (await actions()).tail(session, first(command), command.opts()),
  ).option('--after <event-id>', 'Starts after this event.');

  addFilterFlags(
    define('list', 'list tasks, newest first', async (session, command) =>
      (await reports()).list(session, readFilter(command), command.getOptionValue('limit')),
    ),
  ).option('-n, --limit <number>', 'The most to print.', (text) => parseSetting(count, text, '--limit'), 20);

  define('show <task-id>', "print a task's state, result and what it waits on", async (session, command) =>
    (await reports()).show(session, first(command)),
  );

  define('logs <task-id>', "print what a task's steps logged (operators only)", async (session, command) =>
    (await reports()).logs(session, first(command)),
  );

  define('answer <task-id> <action>', "answer a task's open question", async (session, command) =>
    (await actions()).answer(session, first(command), command.args[1] ?? '', command.opts()),
  )
    .option('--question <suspend-id>', 'Which question, if several are open.')
    .option('--payload <json>', 'An object to send with the answer.');

  define('cancel <task-id>', 'cancel a task', async (session, command) =>
    (await actions()).cancel(session, first(command), command.opts()),
  ).option('--reason <text>', 'Shown to everyone who follows the task.');

  define('retry <task-id>', 'run an ended task again, keeping its finished steps', async (session, command) =>
    (await actions()).retry(session, first(command), command.opts()),
  )
    .option('--from-step <name>', 'Runs again from this step, even if it had finished.')
    .addOption(requestId)
    .addOption(detach);

  // MCP is served at the gateway's root, whatever its prefix.
  const mcpSettings = { url: commandSettings.client.url, token: commandSettings.client.token };
  addSettingFlags(
    program.command('mcp').description("serve a gateway's MCP tools on standard input and output"),
    mcpSettings,
  ).action(async (_options, command: Command) => {
    const { url, token } = readSettings(command, mcpSettings);
    await (await import('./mcp-bridge.js')).bridgeMcp(url, token);
  });
}
