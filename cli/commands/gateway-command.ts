import type { Command } from 'commander';
import { commandSettings } from '../settings.js';
import type { Session } from './gateway-session.js';
import { addSettingFlags, readSettings } from './setting-flags.js';

/** Adds a command that calls a gateway. The client is loaded only when it runs, which keeps `--help` quick. */
export function gatewayCommand(
  parent: Command,
  usage: string,
  description: string,
  action: (session: Session, command: Command) => Promise<void>,
): Command {
  const command = parent.command(usage).description(description).option('--json', 'Prints JSON, one value to a line.');
  return addSettingFlags(command, commandSettings.client).action(async () => {
    const { withSession } = await import('./gateway-session.js');
    const options = { ...readSettings(command, commandSettings.client), json: command.getOptionValue('json') === true };
    await withSession(options, (session) => action(session, command));
  });
}
