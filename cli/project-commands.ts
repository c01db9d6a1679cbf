import type { Command } from 'commander';
import { duration } from '../libs/service/setting-kinds.js';
import { parseSetting } from '../libs/service/setting.js';
import { addSettingFlags, readSettings } from './setting-flags.js';
import { commandSettings } from './settings.js';

const lifetime = duration({ default: '1h', min: '1s', max: '3650d', description: '' });

export function addProjectCommands(program: Command): void {
  program.commandsGroup('Set up and look after:');

  program
    .command('init')
    .description('create a project with a task and its test')
    .argument('[folder]', 'where to create it', '.')
    .action(async (folder: string) => (await import('./tools/init.js')).init(folder));

  const token = program
    .command('token <owner>')
    .description("sign a JWT with the gateway's secret")
    .option('--operator', "Grants access to every owner's tasks.")
    .option('--expires-in <duration>', 'How long the token is good for.', '1h')
    .option('--json', 'Prints JSON.');
  addSettingFlags(token, commandSettings.token).action(
    async (owner: string, { operator, json, expiresIn }: { operator?: boolean; json?: boolean; expiresIn: string }) => {
      const lifetimeMs = parseSetting(lifetime, expiresIn, '--expires-in');
      const { signToken } = await import('./tools/token.js');
      const signed = await signToken(owner, { ...readSettings(token, commandSettings.token), operator, lifetimeMs });
      console.log(json ? JSON.stringify(signed) : signed.token);
    },
  );
}
