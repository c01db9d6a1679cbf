import { readFileSync } from 'node:fs';
import { Option, type Command } from 'commander';
import {
  flagName,
  parseSetting,
  resolveSettings,
  variableName,
  type Setting,
  type SettingTable,
  type SettingValues,
} from '../../libs/process/setting.js';
import { codeOf, usageError } from '../command-error.js';
import { decodeText } from '../text-decoding.js';

/** As help and the reference show it, such as `--lease <duration>`. */
export function flagUsage(key: string, setting: Setting): string {
  if (setting.placeholder !== undefined) return `--${flagName(key)} <${setting.placeholder}>`;
  return `--${setting.defaultText === 'true' ? 'no-' : ''}${flagName(key)}`;
}

export function addSettingFlags(command: Command, table: SettingTable): Command {
  for (const [key, setting] of Object.entries(table)) {
    const usage = flagUsage(key, setting);
    const note = usage.startsWith('--no-')
      ? ' On unless this flag is given.'
      : setting.placeholder && setting.defaultText
        ? ` (default: ${setting.defaultText})`
        : '';
    command.addOption(new Option(usage, setting.description + note));
  }
  return command.addHelpText('after', '\nA setting is also a variable: --some-name is TASKREEL_SOME_NAME.');
}

function readSecret(variable: string, path: string): string {
  try {
    return decodeText(readFileSync(path), path).trim();
  } catch (error) {
    throw usageError(`${variable} names ${path}, which cannot be read (${String(codeOf(error) ?? 'not text')}).`);
  }
}

function readSetting(command: Command, key: string, setting: Setting): unknown {
  const attribute = new Option(flagUsage(key, setting)).attributeName();
  if (command.getOptionValueSource(attribute) === 'cli') {
    return parseSetting(setting, String(command.getOptionValue(attribute)), `--${flagName(key)}`);
  }
  // An empty variable counts as unset, because that is what `${NAME:-}` in a compose file gives.
  const variable = variableName(key);
  const text = process.env[variable];
  if (text) return parseSetting(setting, text, variable);
  const file = setting.secret && process.env[`${variable}_FILE`];
  return file ? parseSetting(setting, readSecret(`${variable}_FILE`, file), `The text of ${file}`) : undefined;
}

/** A flag wins over a variable, and a variable over the default. */
export function readSettings<Table extends SettingTable>(command: Command, table: Table): SettingValues<Table> {
  const given = Object.entries(table).map(([key, setting]) => [key, readSetting(command, key, setting)]);
  return resolveSettings(table, Object.fromEntries(given) as Partial<SettingValues<Table>>);
}
