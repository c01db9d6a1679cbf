import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { entryPoints } from '../../scripts/entry-points.mjs';
import { apiAt } from '../support/api.js';
import { copyCheckout, userEnvironment } from '../support/checkout.js';
import { tempFolder } from '../support/temp-folder.js';
import { TestProcess } from '../support/test-process.js';

const TASKS = `
import { defineTask } from 'taskreel';
import { z } from 'zod';

export const shout = defineTask({
  type: 'shout',
  input: z.object({ text: z.string() }),
  run: async ({ text }, ctx) => ctx.step('shout', async (): Promise<string> => text.toUpperCase()),
});
`;

const env = {
  ...userEnvironment(),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
};
const sh = (cwd: string, command: string) => execFileSync('sh', ['-c', command], { cwd, env, encoding: 'utf8' });
const clone = mkdtempSync(join(tmpdir(), 'taskreel-clone-'));

beforeAll(() => {
  copyCheckout(clone);
  sh(clone, 'git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm Snapshot');
});
afterAll(() => rmSync(clone, { recursive: true, force: true }));

/** npm runs a command through a shell that passes no signal on, so the test gives it a process group, as a terminal does. */
async function serve(cwd: string, program: string[], more: NodeJS.ProcessEnv = {}) {
  const dev = new TestProcess(['--port', '0'], { cwd, env: { ...env, ...more }, program, detached: true });
  onTestFinished(async () => {
    process.kill(-dev.pid, 'SIGINT');
    await dev.exited;
  });
  return apiAt((await dev.waitForLog('is ready at')).split(' ').at(-1)!, null);
}

function tarball() {
  const packed = () => readdirSync(clone).find((name) => name.endsWith('.tgz'));
  if (!packed()) sh(clone, 'node scripts/install-missing.mjs && npm pack --loglevel=error');
  return join(clone, packed()!);
}

it('serves the demo tasks from a fresh clone with npm start alone', async () => {
  const noServer = { TASKREEL_NATS_SERVER: '', XDG_CACHE_HOME: tempFolder() };
  const api = await serve(clone, ['npm', 'start', '--'], noServer);
  expect(await api.run('greet', { name: 'Ada' })).toEqual({ greeting: 'Hello, Ada!' });
});

it.each([
  ['a tarball', tarball],
  ['a git URL', () => `git+file://${clone}`],
])("runs a user's own task after an install from %s", async (_, source) => {
  const folder = tempFolder({ 'tasks.ts': TASKS });
  sh(folder, `npm install --prefix . --loglevel=error ${source()}`);
  const api = await serve(folder, ['npx', '--no', 'taskreel', 'dev', 'tasks.ts']);
  expect(await api.run('shout', { text: 'hi' })).toBe('HI');
  for (const page of ['docs', 'console']) expect((await fetch(`${api.url}/${page}`)).status).toBe(200);

  const installed = join(folder, 'node_modules/taskreel');
  const files = entryPoints(installed).flatMap(({ file, stub }) => [
    file,
    file.replace(/\.js$/, '.d.ts'),
    `${stub}.cjs`,
  ]);
  expect(files.filter((file) => !existsSync(join(installed, file)))).toEqual([]);
});

it('scaffolds a project that type-checks and whose test passes', () => {
  const folder = tempFolder();
  sh(folder, `npm install --prefix . --loglevel=error ${tarball()} && npx --no taskreel init app`);
  sh(join(folder, 'app'), 'npm install --loglevel=error');
  expect(sh(join(folder, 'app'), 'NO_COLOR=1 npm test')).toContain('1 passed');
  sh(join(folder, 'app'), `${join(clone, 'node_modules/.bin/tsc')} -p .`);
});
