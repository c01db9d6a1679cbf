import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { startDev } from '../../test/support/dev.js';
import { tempFolder } from '../../test/support/temp-folder.js';
import { runCli } from '../../test/support/test-process.js';

// These tests start Taskreel several times over.
vi.setConfig({ testTimeout: 240_000 });

function liveProcesses() {
  const lines = execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat='], { encoding: 'utf8' }).trim().split('\n');
  return lines.map((line) => line.trim().split(/\s+/)).filter(([, , state]) => !state!.startsWith('Z'));
}

/** Call it while `parent` runs. The function it returns waits until all of its children have gone. */
function childrenOf(parent: number) {
  const pids = liveProcesses().flatMap(([pid, ppid]) => (Number(ppid) === parent ? [pid] : []));
  expect(pids.length).toBeGreaterThanOrEqual(2);
  return () =>
    vi.waitFor(() => expect(liveProcesses().filter(([pid]) => pids.includes(pid))).toEqual([]), { timeout: 30_000 });
}

it('serves the demo, keeps its data through kill -9, and leaves no process behind however it ends', async () => {
  const cwd = tempFolder();
  const first = await startDev([], { cwd });
  expect(await first.api.run('greet', { name: 'TaskBridge' })).toEqual({ greeting: 'Hello, TaskBridge!' });
  const taskId = await first.api.create('digest', { text: 'One sentence.', approval: true });
  await first.api.events(taskId, 'TASK_SUSPENDED');

  const refused = await runCli(['dev', '--port', '0'], { cwd });
  expect(refused.stderr).toMatch(/^The data folder .* is in use by another Taskreel;.*\.\n$/);

  const firstChildrenGone = childrenOf(first.pid);
  await first.kill();
  await firstChildrenGone();

  const second = await startDev([], { cwd });
  expect((await second.api.request(`/tasks/${taskId}`)).body.waitingOn).toMatchObject([{ kind: 'question' }]);
  const secondChildrenGone = childrenOf(second.pid);
  second.child.kill('SIGINT');
  expect(await second.exited).toBe(0);
  await secondChildrenGone();
});

it('reloads when an imported file changes, keeps the old code through an error, and outlives a crash', async () => {
  const cwd = tempFolder({
    '.env': '\ufeffFIRST_WORD=one\r\n',
    'word.ts': 'export const word = process.env.FIRST_WORD;',
    'tasks.ts': `
      import { defineTask } from 'taskreel';
      import { word } from './word.js';
      export const say = defineTask({ type: 'say', run: async () => ({ word, pid: process.pid }) });`,
  });
  const dev = await startDev(['tasks.ts'], { cwd });

  writeFileSync(join(cwd, 'word.ts'), 'export const word = ;');
  expect(await dev.waitForLog('failed to load')).toMatch(/word.ts:1\)\. The code from before still runs\.$/);
  expect(await dev.api.run('say')).toMatchObject({ word: 'one' });

  writeFileSync(join(cwd, 'word.ts'), "export const word = 'two';");
  await dev.waitForLog('Reloaded tasks.ts: say');
  const { word, pid } = await dev.api.run('say');
  expect(word).toBe('two');

  process.kill(pid, 'SIGKILL');
  await dev.waitForLog('Restarted tasks.ts');
  expect(await dev.api.run('say')).toMatchObject({ word: 'two' });
});

it('reloads for a file behind an alias or in a workspace package, a missing one that appears, and its settings', async () => {
  const aliases = (folder: string) => JSON.stringify({ compilerOptions: { paths: { '@/*': [`./${folder}/*`] } } });
  const root = tempFolder({
    'app/.env': 'A=1\n   \nB=2\n  # a comment\nC=3\rD=4\r\nexport E="two\r\nlines"',
    'app/tsconfig.json': '{ "extends": "./base.json" }',
    'app/base.json': aliases('src'),
    'app/src/word.ts': "export const word = 'one';",
    'app/other/word.ts': "export const word = 'other';",
    'app/tasks.ts': `
      import { defineTask } from 'taskreel';
      import { word } from '@/word';
      import { count } from 'shared';
      const keys = [...'ABCDE'].map((name) => process.env[name]);
      export const say = defineTask({ type: 'say', run: async () => ({ word, count, keys }) });`,
    'shared/package.json': '{ "exports": "./index.ts" }',
    'shared/index.ts': 'export const count = 1;',
  });
  mkdirSync(join(root, 'app/node_modules'));
  symlinkSync(join(root, 'shared'), join(root, 'app/node_modules/shared'));
  const dev = await startDev(['tasks.ts'], { cwd: join(root, 'app') });
  const save = (file: string, text: string, line = 'Reloaded') => {
    writeFileSync(join(root, file), text);
    return dev.waitForLog(line, dev.logs.length);
  };
  expect(await dev.api.run('say')).toEqual({ word: 'one', count: 1, keys: ['1', '2', '3', '4', 'two\nlines'] });

  await save('app/src/word.ts', "export { word } from '@/new';", "Cannot find module '@/new'");
  await save('app/src/new.ts', "export const word = 'new';");
  await save('shared/index.ts', 'export const count = 2;');
  expect(await dev.api.run('say')).toMatchObject({ word: 'new', count: 2 });

  await save('app/base.json', aliases('other'));
  await save('app/.env', 'A=changed');
  expect(await dev.api.run('say')).toMatchObject({ word: 'other', keys: ['changed', null, null, null, null] });
  await save('app/.env.local', 'A=local\nB=too');
  expect(await dev.api.run('say')).toMatchObject({ keys: ['local', 'too', null, null, null] });
  expect(readFileSync(join(root, 'app/.taskreel/.gitignore'), 'utf8')).toBe('*\n');
});

it('ends with one sentence if the module exports no task', async () => {
  const { code, stderr } = await runCli(['dev', 'tasks.mjs', '--port', '0'], { cwd: tempFolder({ 'tasks.mjs': '' }) });
  expect([code, stderr]).toEqual([2, 'tasks.mjs exports no task; export what defineTask returns.\n']);
});
