/** A setting has a value that cannot be used. The message is one sentence for the person who set it. */
export class SettingError extends Error {
  override readonly name = 'SettingError';
}

/**
 * One setting. Its key names everything else: `taskRetentionMs` is the flag `--task-retention` and the
 * variable `TASKREEL_TASK_RETENTION`.
 */
export interface Setting<T = unknown> {
  description: string;
  /** Stands for the value in help text. A switch has none. */
  placeholder: string | undefined;
  /** Completes "… must be". */
  expected: string;
  /** As a user would type it. */
  defaultText: string | undefined;
  /** Never printed, and also read from the file that `TASKREEL_<NAME>_FILE` names. */
  secret: boolean;
  /** Turns text from a flag or variable into a candidate for `accepts`. */
  parse(text: string): unknown;
  accepts(value: unknown): value is T;
  /** Completes "… could mean", for text that has two readings. */
  ambiguity?(text: string): string | undefined;
}

export type SettingTable = Record<string, Setting>;

export type SettingValues<Table extends SettingTable> = {
  [Key in keyof Table]: Table[Key] extends Setting<infer T> ? T : never;
};

export function flagName(key: string): string {
  return key.replace(/(Ms|Bytes)$/, '').replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function variableName(key: string): string {
  return `TASKREEL_${flagName(key).replaceAll('-', '_').toUpperCase()}`;
}

function refuse(source: string, setting: Setting, given: unknown): SettingError {
  const shown = typeof given === 'string' ? JSON.stringify(given) : String(given);
  return new SettingError(`${source} must be ${setting.expected}${setting.secret ? '' : `, not ${shown}`}.`);
}

/** `source` is the flag or variable that the text came from. */
export function parseSetting<T>(setting: Setting<T>, text: string, source: string): T {
  const meanings = setting.ambiguity?.(text);
  if (meanings) throw new SettingError(`${source} ${JSON.stringify(text)} could mean ${meanings}.`);
  const value = setting.parse(text);
  if (value === undefined || !setting.accepts(value)) throw refuse(source, setting, text);
  return value;
}

/** Fills in defaults and checks the rest. Keys that the table does not define are left out. */
export function resolveSettings<Table extends SettingTable>(
  table: Table,
  given: Partial<SettingValues<NoInfer<Table>>> = {},
): SettingValues<Table> {
  const entries = Object.entries(table).map(([key, setting]): [string, unknown] => {
    const value: unknown = given[key];
    if (value === undefined) {
      return [key, setting.defaultText === undefined ? undefined : parseSetting(setting, setting.defaultText, key)];
    }
    // A program gives milliseconds and bytes as numbers.
    const unit = key.endsWith('Ms') ? ' (in milliseconds)' : key.endsWith('Bytes') ? ' (in bytes)' : '';
    if (!setting.accepts(value)) throw refuse(`The option ${key}${unit}`, setting, value);
    return [key, value];
  });
  return Object.fromEntries(entries) as SettingValues<Table>;
}
