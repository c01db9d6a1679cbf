import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';

const app = mkdtempSync(join(tmpdir(), 'taskreel-client-'));
const run = (command: string, args: string[], cwd = app) => execFileSync(command, args, { cwd, encoding: 'utf8' });

/** Returns the compiler's complaints. */
function typeCheck(source: string, compilerOptions: object) {
  const options = { strict: true, noEmit: true, module: 'nodenext', target: 'es2023', ...compilerOptions };
  writeFileSync(join(app, 'app.ts'), source);
  writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ compilerOptions: options, files: ['app.ts'] }));
  try {
    return run('npx', ['--no', '--', 'tsc', '-p', app], process.cwd());
  } catch (error) {
    return (error as { stdout: string }).stdout || String(error);
  }
}

beforeAll(() => {
  run('npm', ['pack', '--silent', '--pack-destination', app], 'libs/client');
  const [tarball] = readdirSync(app);
  writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
  run('npm', ['install', '--silent', '--offline', '--no-audit', `./${tarball}`]);
});
afterAll(() => rmSync(app, { recursive: true, force: true }));

it('installs alone and loads', () => {
  expect(readdirSync(join(app, 'node_modules')).filter((name) => !name.startsWith('.'))).toEqual(['@taskreel']);
  const script = `const [a, b] = [await import('@taskreel/client'), await import('@taskreel/client/ai')];
    console.log(typeof a.TaskreelClient, typeof b.TaskreelChatTransport)`;
  expect(run(process.execPath, ['--input-type=module', '-e', script])).toBe('function function\n');
});

it('has types that need no other package', () => {
  const source = `
    import { TaskreelClient } from '@taskreel/client';
    import { useTask } from '@taskreel/client/react';
    const client = new TaskreelClient({ baseUrl: '', WebSocket });
    const { taskId } = await client.createTask({ taskType: 'any', input: [1] });
    export const text: string | undefined = useTask(client, taskId).text.draft;
    for await (const event of client.observe(taskId)) {
      if (event.type === 'TASK_PROGRESS') event.payload.progress.toFixed();
      // @ts-expect-error
      event.payload.progress;
    }`;
  expect(typeCheck(source, { types: [] })).toBe('');
});

it("infers a task's input and result from its definition", () => {
  const tasks = `
    import { defineTask } from 'taskreel';
    import { z } from 'zod';
    export const reply = defineTask({
      type: 'reply',
      input: z.object({ question: z.string(), tone: z.string().default('plain') }),
      run: async ({ tone }) => ({ tone, at: new Date() }),
    });
    export const count = defineTask({ type: 'count', run: async (input: { to: number }) => input.to });
    export const tick = defineTask({ type: 'tick', run: async () => {} });
    export const notATask = { type: 'other' };`;
  writeFileSync(join(app, 'tasks.ts'), tasks);
  const source = `
    import { TaskreelClient } from '@taskreel/client';
    import { TaskreelChatTransport } from '@taskreel/client/ai';
    import { useTask } from '@taskreel/client/react';
    import WebSocket from 'ws';
    import type * as tasks from './tasks.js';
    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
    const client = new TaskreelClient<typeof tasks>({ baseUrl: '', WebSocket });
    const { taskId } = await client.createTask({ taskType: 'reply', input: { question: 'Why?' } });
    const reply = await client.awaitResult(taskId);
    const { result } = useTask(client, taskId);
    const count = await client.awaitResult((await client.createTask({ taskType: 'count', input: { to: 3 } })).taskId);
    const plain = await client.awaitResult('a plain string');
    true satisfies Same<typeof reply, { tone: string; at: string }>;
    true satisfies Same<typeof result, typeof reply | undefined>;
    true satisfies Same<typeof count, number>;
    true satisfies Same<typeof plain, unknown>;
    await client.createTask({ taskType: 'tick' });
    new TaskreelChatTransport({ client, taskType: 'reply' });
    // @ts-expect-error
    await client.createTask({ taskType: 'reply', input: { to: 3 } });
    // @ts-expect-error
    await client.createTask({ taskType: 'reply' });
    // @ts-expect-error
    await client.createTask({ taskType: 'other' });`;
  const modules = resolve(createRequire(import.meta.url).resolve('zod/package.json'), '../..');
  const paths = {
    taskreel: [resolve('libs/durable/index.ts')],
    zod: [join(modules, 'zod/index.d.ts')],
    ws: [join(modules, '@types/ws/index.d.mts')],
  };
  expect(typeCheck(source, { paths, skipLibCheck: true, typeRoots: [join(modules, '@types')], types: ['node'] })).toBe(
    '',
  );
});
