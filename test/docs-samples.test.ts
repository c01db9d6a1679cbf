import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { isTaskDefinition } from '../libs/durable/api/task-definition.js';
import { MemoryTask } from '../libs/testing/memory-task.js';
import { durableStarter, type DurableFunction } from '../libs/testing/starter.js';
import { writeSamples, type Sample } from './support/doc-samples.js';

const GUIDES = [
  'writing-tasks',
  'testing-tasks',
  'from-lambda',
  'flow-control',
  'new-code',
  'long-tasks',
  'flows',
  'from-zoopflow',
];
const PAGES = ['README.md', ...GUIDES.map((name) => `docs/${name}.md`)];

const DEFINES_A_TASK = /\b(defineTask|defineAgent|withDurableExecution)[(<]/;

const pages = writeSamples(PAGES);

it('finds samples to run in every guide', () => {
  const idle = pages.filter(({ page, samples }) => page !== 'README.md' && samples.every(({ run }) => run === false));
  expect(idle).toEqual([]);
});

it("leads the README with the chat example's whole backend", () => {
  const [first] = /(?<=^```typescript\n)[^]*?(?=^```$)/m.exec(readFileSync('README.md', 'utf8'))!;
  expect(first).toBe(readFileSync('examples/chat/tasks.ts', 'utf8'));
});

/** Runs a task while playing an outside world that agrees to everything. */
async function runToEnd(code: DurableFunction, { input = {}, answer }: Sample, others: DurableFunction[]) {
  const task = new MemoryTask(durableStarter(code), {
    input,
    replayAfterEveryCheckpoint: true,
    onMismatch: () => task.abandon(),
    child(type) {
      const child = others.find((other) => isTaskDefinition(other) && other.type === type);
      return child && durableStarter(child);
    },
  });
  task.log.watch(({ entries }) => {
    for (const entry of entries) {
      if (entry.kind !== 'start') continue;
      const target = entry.target!;
      const actionType = task.suspensions.request(target)?.question?.allowedActions[0];
      queueMicrotask(() => {
        if (entry.type === 'SIGNAL') task.signal(target, answer ?? {});
        if (entry.type === 'CALLBACK') task.suspensions.succeed(target, JSON.stringify(answer ?? {}));
        if (actionType) task.suspensions.answer(target, { actionType, payload: answer });
      });
    }
  });
  return task.run();
}

describe.each(pages.filter(({ samples }) => samples.some(({ run }) => run !== false)))('$page', ({ samples }) => {
  const tasks: DurableFunction[] = [];

  for (const sample of samples.filter(({ run }) => run !== false)) {
    describe(`the sample at line ${sample.line}`, async () => {
      // Tests in the sample join this suite.
      const exported = Object.entries<DurableFunction>(await import(sample.path));
      const runnable = exported.filter(([name, value]) => isTaskDefinition(value) || name === 'handler');
      tasks.push(...runnable.map(([, value]) => value));
      if (sample.code.includes("from 'vitest'")) return;
      const importer = samples.find(({ code }) => code.includes(`'./${sample.fileName.replace(/ts$/, 'js')}'`));
      if (importer?.code.includes("from 'vitest'")) {
        it('is tested by a sample that runs', () => expect(importer.run).not.toBe(false));
        return;
      }

      for (const [name, code] of runnable) {
        it(`runs ${name} to success`, async () => {
          expect(await runToEnd(code, sample, tasks)).toMatchObject({ kind: 'completed' });
        });
      }
      if (runnable.length > 0) return;

      it('hides no task from these tests, and exports something or asserts as it loads', () => {
        expect(sample.code, 'Export the task, or mark the sample {"run": false}.').not.toMatch(DEFINES_A_TASK);
        expect(exported.length > 0 || sample.code.includes("from 'node:assert")).toBe(true);
      });
    });
  }
});
