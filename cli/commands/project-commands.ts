import type { Command } from 'commander';
import { formatBytes } from '../../protocol/format-bytes.js';
import { duration } from '../../libs/process/setting-kinds.js';
import { parseSetting } from '../../libs/process/setting.js';
import { addSettingFlags, readSettings } from './setting-flags.js';
import { commandSettings } from '../settings.js';
import { oneLine } from './terminal-text.js';

const lifetime = duration({ default: '1h', min: '1s', max: '3650d', description: '' });

export function addProjectCommands(program: Command): void {
  program.commandsGroup('Set up and look after:');

  program
    .command('init')
    .description('create a project with a task and its test')
    .argument('[folder]', 'where to create it', '.')
    .action(async (folder: string) => (await import('./init.js')).init(folder));

  const token = program
    .command('token <owner>')
    .description("sign a JWT with the gateway's secret")
    .option('--operator', "Grants access to every owner's tasks.")
    .option('--expires-in <duration>', 'How long the token is good for.', '1h')
    .option('--json', 'Prints JSON.');
  addSettingFlags(token, commandSettings.token).action(
    async (owner: string, { operator, json, expiresIn }: { operator?: boolean; json?: boolean; expiresIn: string }) => {
      const lifetimeMs = parseSetting(lifetime, expiresIn, '--expires-in');
      const { signToken } = await import('./token.js');
      const signed = await signToken(owner, { ...readSettings(token, commandSettings.token), operator, lifetimeMs });
      console.log(json ? JSON.stringify(signed) : signed.token);
    },
  );

  const doctor = program
    .command('doctor')
    .description('check a NATS server and account, and name each setting to change')
    .option('--json', 'Prints JSON.');
  addSettingFlags(doctor, commandSettings.doctor).action(async ({ json }: { json?: boolean }) => {
    const settings = readSettings(doctor, commandSettings.doctor);
    const { diagnose } = await import('../../libs/store/nats/diagnosis.js');
    const { reachNats } = await import('./reach-nats.js');
    const findings = await reachNats((logger, signal) => diagnose(settings, logger, signal));
    const ok = findings.every(({ level }) => level !== 'problem');
    const lines = findings.map(({ level, message }) => `${level}: ${oneLine(message)}`);
    if (ok) lines.push('NATS has what Taskreel needs.');
    else process.exitCode = 1;
    console.log(json ? JSON.stringify({ ok, findings }) : lines.join('\n'));
  });

  const copies = [
    ['backup', "copy an installation's data from NATS into a new folder", 'Saved'],
    ['restore', 'load a backup into an empty NATS server or cluster', 'Restored'],
  ] as const;
  for (const [name, description, verb] of copies) {
    const command = program.command(`${name} <folder>`).description(description).option('--json', 'Prints JSON.');
    addSettingFlags(command, commandSettings[name]).action(async (folder: string, { json }: { json?: boolean }) => {
      const { backup, restore } = await import('./backup.js');
      const { namespace, createdAt, streams } = await (name === 'backup'
        ? backup(folder, readSettings(command, commandSettings.backup))
        : restore(folder, readSettings(command, commandSettings.restore)));
      const bytes = streams.reduce((sum, { state }) => sum + state.bytes, 0);
      const sentence = `${verb} ${streams.length} streams (${formatBytes(bytes)}) of "${namespace}", as they were at ${createdAt}.`;
      console.log(json ? JSON.stringify({ namespace, createdAt, streams: streams.length, bytes }) : sentence);
    });
  }
}
