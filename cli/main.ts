#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { codeOf, describeFailure, exitCodes } from './command-error.js';
import { checkVariables } from './misspelt-variables.js';
import { ownPackage } from './own-package.js';
import { addOperatorCommands } from './commands/operator-commands.js';
import { addProjectCommands } from './commands/project-commands.js';
import { addScheduleCommands } from './commands/schedule-commands.js';
import { addServiceCommands } from './commands/service-commands.js';
import { addTaskCommands } from './commands/task-commands.js';
import { addWebhookCommands } from './commands/webhook-commands.js';

/** Commander writes "error: unknown option '--x'\n(Did you mean --y?)". */
function asSentence(message: string): string {
  const text = message.trim().replace(/^error: (.)/, (_, first: string) => first.toUpperCase());
  const suggested = text.replace(/\n\(Did you mean (.*)\?\)/, '; did you mean $1?');
  return suggested.endsWith('?') ? `${suggested}\n` : `${text.replace(/\.$/, '')}; see --help.\n`;
}

const program = new Command('taskreel')
  .description('Long-running AI tasks that survive anything and stream to any client.')
  .version(ownPackage.version)
  .helpCommand(false)
  .exitOverride()
  .configureOutput({ outputError: (message, write) => write(asSentence(message)) })
  .hook('preAction', () => {
    for (const name of checkVariables(process.env)) console.error(`${name} is not a setting, so Taskreel ignores it.`);
  });

addServiceCommands(program);
addTaskCommands(program);
addScheduleCommands(program);
addOperatorCommands(program);
addWebhookCommands(program);
addProjectCommands(program);

process.stdout.on('error', (error) => {
  // A reader such as `head` may leave early, which is no fault: the exit code stays as the command has set it.
  if (codeOf(error) === 'EPIPE') process.exit();
  console.error(`Cannot write to standard output (${error.message}).`);
  process.exit(exitCodes.failed);
});
// Standard error is only for a person to read, so the command goes on without it.
process.stderr.on('error', () => undefined);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? exitCodes.ok : exitCodes.usage;
  } else {
    const { message, exitCode } = describeFailure(error);
    console.error(message);
    process.exitCode = exitCode;
  }
}

// A user's module may hold timers and sockets of its own, so the process is ended, once its output has drained.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write('', resolve))),
);
process.exit();
