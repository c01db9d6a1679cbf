import { spawnSync } from 'node:child_process';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startFaultProxy } from '../support/fault-proxy.js';
import { startStack, type Stack } from '../support/stack.js';
import { TestProcess } from '../support/test-process.js';

const cwd = 'examples/android';
const CLASS_PATH = ['target/classes', 'target/dependency/*'].join(delimiter);
const TRANSPORTS = ['websocket', 'sse', 'polling'];

/** False only if the repository says that it does not have the SDK. Any other fault of the build fails the suite. */
function buildExample(): boolean {
  const { status, stdout, error } = spawnSync('mvn', ['--batch-mode', '--quiet', 'compile'], { cwd, encoding: 'utf8' });
  if (status === 0) return true;
  if (!/Could not find artifact io\.github\.nikkiw|io\.github\.nikkiw\S+ was not found/.test(stdout)) {
    throw new Error(`The Android example needs Maven and JDK 17, and did not build: ${error?.message ?? stdout}`);
  }
  process.stderr.write("NOT TESTED: the Android example. This Maven repository does not have TaskBridge's SDK.\n");
  return false;
}

describe.runIf(buildExample())("the example on TaskBridge's Android SDK", () => {
  let stack: Stack;
  beforeAll(async () => void (stack = await startStack({ tasks: new URL('review-task.ts', import.meta.url) })));
  afterAll(() => stack?.stop());

  async function runToQuestion(url: string, ...files: string[]) {
    const example = new TestProcess(['MainKt', url, 'review', '{"greeting":"Gr\\u00fc\\u00dfe"}', ...files], {
      program: ['java', '-Dfile.encoding=UTF-8', '-Dstdout.encoding=UTF-8', '-cp', CLASS_PATH],
      env: { GATEWAY_TOKEN: await stack.token() },
      cwd,
    });
    onTestFinished(() => example.kill());
    await example.waitForLog('Type one of [approve]');
    return example;
  }

  async function answer(example: TestProcess, text: string) {
    example.child.stdin.end(`${text}\n`);
    return { code: await example.exited, last: example.stdout.trim().split('\n').at(-1) };
  }

  it.each(TRANSPORTS)('reads output, a reset and an approval over %s', async (transport) => {
    const proxy = await startFaultProxy(stack.url);
    onTestFinished(() => proxy.close());
    proxy.faults = ({ kind }) => TRANSPORTS.slice(0, TRANSPORTS.indexOf(transport)).includes(kind) && { status: 403 };
    const example = await runToQuestion(proxy.url);
    expect(await answer(example, 'approve')).toEqual({
      code: 0,
      last: 'TASK_COMPLETED {"result":{"action":"approve","files":[]}}',
    });
    const texts = example.logs.filter((line) => line.startsWith('text: '));
    expect(texts).toEqual(['text: withdrawn', 'text: ', 'text: Grüße', 'text: Grüße 👋']);
    expect(proxy.exchanges.findLast(({ kind }) => kind !== 'request')?.kind).toBe(transport);
  });

  it('uploads a file', async () => {
    const folder = await mkdtemp(join(tmpdir(), 'taskreel-android-'));
    onTestFinished(() => rm(folder, { recursive: true }));
    await writeFile(join(folder, 'my notes.txt'), 'grüß');
    const example = await runToQuestion(stack.url, join(folder, 'my notes.txt'));
    expect((await answer(example, 'approve')).last).toContain('"files":["my notes.txt=grüß"]');
  });

  it('resumes without a repeat after the gateway is killed', async () => {
    const example = await runToQuestion(stack.url);
    await stack.gateways[0]!.restart();
    expect((await answer(example, 'approve')).code).toBe(0);
    const types = example.logs.flatMap((line) => /^TASK_\w+/.exec(line) ?? []);
    expect(types).toEqual(['TASK_STARTED', 'TASK_SUSPENDED', 'TASK_ACTION_ACCEPTED', 'TASK_COMPLETED']);
  });

  it('cancels', async () => {
    const ending = await answer(await runToQuestion(stack.url), 'no');
    expect(ending).toEqual({ code: 1, last: expect.stringMatching(/^TASK_CANCELLED .*Cancelled at the terminal/) });
  });
});
