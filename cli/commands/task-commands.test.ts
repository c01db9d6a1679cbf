import { existsSync } from 'node:fs';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { defineTask, TaskError } from '../../libs/durable/index.js';
import { JWT_SECRET } from '../../test/support/api.js';
import { freePort } from '../../test/support/free-port.js';
import { startLocalStack, type LocalStack } from '../../test/support/local-stack.js';
import { startPathProxy } from '../../test/support/path-proxy.js';
import { tempFolder } from '../../test/support/temp-folder.js';
import { CLI, runCli, TestProcess } from '../../test/support/test-process.js';
import { digest, greet } from '../demo/tasks.js';

const runs = { first: 0, second: 0 };
const flaky = defineTask({
  type: 'flaky',
  run: async (_, ctx) => {
    await ctx.step('first', async () => ++runs.first);
    await ctx.step('second', async () => {
      if (++runs.second === 1) throw new TaskError('The model is away.', { code: 'MODEL_AWAY' });
    });
    return runs;
  },
});

const doomed = defineTask({ type: 'doomed', run: () => Promise.reject(new TaskError('No.')) });

let stack: LocalStack;
let env: NodeJS.ProcessEnv;

beforeAll(async () => {
  stack = await startLocalStack({ tasks: [greet, digest, flaky, doomed] });
  const token = await runCli(['token', 'alice', '--jwt-secret', JWT_SECRET]);
  env = { TASKREEL_URL: stack.url, TASKREEL_TOKEN: token.stdout.trim() };
});
afterAll(() => stack.stop());

const cli = (...args: string[]) => runCli(args, { env });
const jsonLines = (text: string) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

async function askedTask() {
  const taskId = await stack.create('digest', { text: 'One.', approval: true });
  await stack.events(taskId, 'TASK_SUSPENDED');
  return taskId;
}

it('runs a task on UTF-16 input from a pipe, with tokens on standard error and only the result on standard output', async () => {
  const stdin = Buffer.from('\ufeff{"name": "Zoë"}\r\n', 'utf16le');
  const { code, stdout, stderr } = await runCli(['run', 'greet', '--input-file', '-'], { env, stdin });
  expect([code, JSON.parse(stdout)]).toEqual([0, { greeting: 'Hello, Zoë!' }]);
  expect(stderr).toContain('Hello, Zoë!');
});

it('never lets a reader that has left decide whether the task succeeded', async () => {
  const exitCode = (closed: ('stdout' | 'stderr')[], ...args: string[]) => {
    const command = new TestProcess(args, { env });
    for (const name of closed) command.child[name].destroy();
    return command.exited;
  };
  const codes = await Promise.all([
    exitCode(['stdout'], 'run', 'doomed', '--json'),
    exitCode(['stdout', 'stderr'], 'run', 'doomed'),
    exitCode(['stdout', 'stderr'], 'run', 'greet'),
    exitCode(['stdout'], 'list', '--json'),
  ]);
  expect(codes).toEqual([141, 1, 0, 0]);
});

it.runIf(existsSync('/dev/full'))('says in one line that its output met a full disk', async () => {
  const program = ['sh', '-c', '"$@" >/dev/full', 'sh', process.execPath, CLI];
  const { code, stderr } = await runCli(['run', 'greet', '--detach'], { env, program });
  expect([code, stderr]).toEqual([1, 'Cannot write to standard output (ENOSPC: no space left on device, write).\n']);
});

it('starts a task at a time written with no seconds and a short offset', async () => {
  const { stdout } = await cli('run', 'greet', '--detach', '--start-at', '2099-01-31T09:00+0100');
  expect((await stack.request(`/tasks/${stdout.trim()}`)).body.startAt).toBe('2099-01-31T08:00:00.000Z');
});

it('attaches files, and prints each event as a line of JSON', async () => {
  const cwd = tempFolder({ 'résumé.TXT': Buffer.from('Caf\xe9 time.', 'latin1') });
  const { stdout } = await runCli(['run', 'digest', '--attach', 'résumé.TXT', '--json'], { env, cwd });
  expect(jsonLines(stdout).at(-1).payload.result).toEqual({
    sections: [{ title: 'résumé.TXT', summary: 'Café time.' }],
  });
});

it('exits 1 for a failed task, which retry finishes without repeating a step', async () => {
  const failed = await cli('run', 'flaky');
  expect([failed.code, failed.stderr]).toEqual([
    1,
    expect.stringMatching(/failed with MODEL_AWAY: .*The model is away/),
  ]);
  const retried = await cli('retry', /^Task (\S+)/.exec(failed.stderr)![1]!);
  expect([retried.code, JSON.parse(retried.stdout)]).toEqual([0, { first: 1, second: 2 }]);
});

it('lists and shows a task that waits, and answers its question', async () => {
  const taskId = await askedTask();
  expect(jsonLines((await cli('list', '--type', 'digest', '-n', '1', '--json')).stdout)).toMatchObject([{ taskId }]);
  expect((await cli('show', taskId)).stdout).toMatch(/Waiting on +an answer to "review" \(approve or reject\)/);
  expect((await cli('answer', taskId, 'APPROVE')).code).toBe(0);
  expect(await stack.result(taskId)).toMatchObject({ approved: true });
});

it('leaves the task running at Ctrl-C, and exits 3 once it is cancelled', async () => {
  const taskId = await askedTask();
  const [leaving, staying] = [1, 2].map(() => new TestProcess(['tail', taskId], { env }));
  onTestFinished(() => staying!.kill());
  await leaving!.waitForLog('taskreel answer');
  leaving!.child.kill('SIGINT');
  expect(await leaving!.exited).toBe(130);

  expect((await cli('cancel', taskId, '--reason', 'No longer needed')).stdout).toBe('Cancellation requested.\n');
  expect(await staying!.exited).toBe(3);
  expect(staying!.stderr).toContain('The task was cancelled: No longer needed');
});

it.each([
  [2, ['run', 'greet', '--input', '{name:Ada}'], /^--input is not JSON .*a shell may have removed/],
  [2, ['run', 'greet', '--input', '{"name": 1}'], /input\.name/],
  [4, ['tail', 'absent'], /task/i],
  [5, ['list', '--token', 'wrong'], /token/],
])('exits %i for %j, with one line', async (exitCode, args, sentence) => {
  const { code, stderr } = await cli(...args);
  expect([code, stderr.trimEnd().split('\n')]).toEqual([exitCode, [expect.stringMatching(sentence)]]);
});

it('exits 6 when no gateway answers', async () => {
  const { code, stderr } = await cli('list', '--url', `http://127.0.0.1:${await freePort()}`);
  expect([code, stderr]).toEqual([6, expect.stringMatching(/^No gateway answers at http/)]);
});

it('reaches a gateway that has a prefix of its own, under a path of a proxy', async () => {
  const proxy = await startPathProxy((await stack.addGateway({ prefix: '/jobs' })).url, '/taskreel');
  const run = (...flags: string[]) =>
    cli('run', 'greet', '--input', '{"name": "Zoë"}', '--url', `${proxy.url}/`, ...flags);
  const [right, wrong] = await Promise.all([run('--prefix', '/jobs/'), run()]);
  expect([right.code, JSON.parse(right.stdout)]).toEqual([0, { greeting: 'Hello, Zoë!' }]);
  expect(wrong.stderr).toContain('check --url and --prefix');
  expect(proxy.strays).toEqual([]);
});
