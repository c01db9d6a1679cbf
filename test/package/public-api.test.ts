import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { eventPayloads } from '../../protocol/events.js';
import { entryPoints } from '../../scripts/entry-points.mjs';
import { runCli } from '../support/test-process.js';
import { exportedDeclarations } from './declarations.js';

const readJson = (path: string) => JSON.parse(readFileSync(path, 'utf8'));

async function commandLine() {
  const { stdout } = await runCli(['--help']);
  const commands = [...stdout.slice(stdout.search(/^(?!Usage|Options)[A-Z].*:$/m)).matchAll(/^ {2}([a-z]+) /gm)];
  const lines = [];
  for (const [, command] of commands) {
    const help = (await runCli([command!, '--help'])).stdout;
    lines.push(help.split('\n')[0]!.replace('Usage: ', ''));
    lines.push(...[...help.matchAll(/^ {2}((?:-\w, )?--[\w-]+(?: [<[]\S+)?)/gm)].map(([, flag]) => `  ${flag}`));
  }
  return lines;
}

function routes() {
  const { paths } = readJson('protocol/generated/openapi.json');
  return Object.entries<object>(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(
      ([method, { responses }]) => `${method.toUpperCase()} ${path}: ${Object.keys(responses).join(' ')}`,
    ),
  );
}

// What a release exported keeps working. A line that is added here is promised; one that changes needs a reason.
it('offers exactly what public-api.txt reports (npm run generate:api rewrites it)', async () => {
  const entries = entryPoints('.').map(({ name, file }) => ({ name, types: file.replace(/js$/, 'd.ts') }));
  const sections = {
    'Commands and flags': await commandLine(),
    Variables: [...new Set(readFileSync('docs/settings.md', 'utf8').match(/\bTASKREEL_[A-Z_]*[A-Z]\b/g))].sort(),
    Routes: routes(),
    Events: Object.keys(eventPayloads),
    ...exportedDeclarations(entries),
  };
  const report = Object.entries(sections).map(([title, lines]) => `# ${title}\n\n${lines.join('\n')}\n`);

  await expect(report.join('\n')).toMatchFileSnapshot('public-api.txt');
});
