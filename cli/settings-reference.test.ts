import { format, resolveConfig } from 'prettier';
import { expect, it } from 'vitest';
import { variableName, type Setting } from '../libs/process/setting.js';
import { flagUsage } from './commands/setting-flags.js';
import { commandSettings } from './settings.js';

const INTRODUCTION = `# Settings

<!-- Generated from the definitions in libs/process/settings/ and cli/settings.ts by \`npm run generate:settings\`. -->

Each setting is a flag, a variable, and an option for a program that embeds a service. A flag wins over a variable, and an
empty variable counts as unset. \`dev\` takes the settings of all four services, except the health port.

| Kind | As a flag or variable | As an option |
| --- | --- | --- |
| duration | \`250ms\`, \`10s\`, \`5m\`, \`2h\`, \`7d\`, \`2w\`, \`1h30m\`, \`90 days\`; the unit is required | milliseconds |
| size | \`1024\`, \`256KiB\`, \`8MiB\`, \`8Mi\`, \`1GB\` | bytes |
| list | items separated by commas | an array |
| switch | the bare flag; \`true\` or \`false\` in a variable | a boolean |

A setting marked secret never appears in an error. It can also come from a file, named by its variable with \`_FILE\` added:
\`TASKREEL_JWT_SECRET_FILE=/run/secrets/jwt\`.

A value that is not valid stops the command, as does one with two readings: \`6M\` (months or minutes), \`1.095d\` (thousands
or decimals), or a size of \`8M\`. So does a variable whose name is a near miss, such as \`TASKREEL_LAESE\`.
Any other unknown \`TASKREEL_*\` variable gets a warning.
`;

const SERVICES = ['gateway', 'orchestrator', 'worker', 'retention'];
const cell = (text: string) => text.replaceAll('|', '\\|');

function heading(users: string[]) {
  const services = SERVICES.filter((service) => users.includes(service));
  if (services.length === SERVICES.length) return 'Every service';
  if (services.length > 0) return services.join(' and ').replace(/^./, (first) => first.toUpperCase());
  if (users.includes('broker')) return 'The embedded broker';
  return users.includes('client') ? 'Commands that call a gateway' : `Only for \`${users.join('`, `')}\``;
}

function reference() {
  const uses = new Map<Setting, { key: string; users: string[] }>();
  const { dev, ...others } = commandSettings;
  for (const [command, table] of Object.entries({ ...others, dev })) {
    for (const [key, setting] of Object.entries<Setting>(table)) {
      uses.set(setting, { key, users: [...(uses.get(setting)?.users ?? []), command] });
    }
  }
  const sections = new Map<string, string[]>([['Every service', []]]);
  for (const [setting, { key, users }] of uses) {
    const embeddable = key !== 'hooks' && users.some((user) => SERVICES.includes(user));
    const names = [flagUsage(key, setting), variableName(key), ...(embeddable ? [key] : [])];
    const row = [
      names.map((name) => `\`${name}\``).join('<br>'),
      setting.defaultText ? `\`${setting.defaultText}\`` : '',
      `${setting.description.replaceAll('<', '&lt;')}${setting.secret ? ' Secret.' : ''}`,
    ];
    sections.set(heading(users), [...(sections.get(heading(users)) ?? []), `| ${row.map(cell).join(' | ')} |`]);
  }
  const tables = [...sections].map(
    ([title, rows]) => `## ${title}\n\n| Setting | Default | Meaning |\n| --- | --- | --- |\n${rows.join('\n')}\n`,
  );
  return [INTRODUCTION, ...tables].join('\n');
}

it('keeps docs/settings.md current (npm run generate:settings rewrites it)', async () => {
  const page = await format(reference(), { ...(await resolveConfig('docs/settings.md')), parser: 'markdown' });
  await expect(page).toMatchFileSnapshot('../docs/settings.md');
});

it('never lets one name mean two settings in dev', () => {
  const tables = SERVICES.flatMap((service) => Object.entries<Setting>(commandSettings[service as 'worker']));
  const first = new Map(tables.map(([key, setting]) => [variableName(key), setting]));
  expect(tables.filter(([key, setting]) => first.get(variableName(key)) !== setting).map(([key]) => key)).toEqual([]);
});
