import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import ts from 'typescript';
import { afterAll, describe, expect, it } from 'vitest';
import { isTaskDefinition } from '../libs/durable/task-definition.js';
import { MemoryTask } from '../libs/testing/memory-task.js';
import { durableStarter, type DurableFunction } from '../libs/testing/starter.js';
import { readSamples, type Sample } from './support/doc-samples.js';

const PAGES = ['README.md', 'docs/writing-tasks.md', 'docs/testing-tasks.md', 'docs/from-lambda.md'];

// Inside the project, so that a sample's imports resolve as a user's do.
const root = resolve('.taskreel', `doc-samples-${process.pid}`);
afterAll(() => rmSync(root, { recursive: true, force: true }));

const pages = PAGES.map((page) => {
  const folder = join(root, basename(page, '.md'));
  mkdirSync(folder, { recursive: true });
  const samples = readSamples(page).map((sample) => ({ ...sample, path: join(folder, sample.fileName) }));
  for (const { path, code } of samples) writeFileSync(path, code, { flag: 'wx' });
  return { page, samples };
});

it('finds the samples of every guide', () => {
  expect(pages.filter(({ page, samples }) => page !== 'README.md' && samples.length === 0)).toEqual([]);
});

it('compiles every sample', () => {
  const { options } = ts.parseJsonConfigFileContent(
    ts.readConfigFile('tsconfig.json', ts.sys.readFile).config,
    ts.sys,
    resolve(),
  );
  const paths = pages.flatMap(({ samples }) => samples.map(({ path }) => path));
  // A user's project need not mark its type imports.
  const program = ts.createProgram(paths, { ...options, verbatimModuleSyntax: false });
  const problems = pages.flatMap(({ page, samples }) =>
    samples.flatMap(({ path, line }) => {
      const file = program.getSourceFile(path)!;
      return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((problem) => {
        const offset = file.getLineAndCharacterOfPosition(problem.start ?? 0).line + 1;
        return `${page}:${line + offset}: ${ts.flattenDiagnosticMessageText(problem.messageText, '\n')}`;
      });
    }),
  );
  expect(problems).toEqual([]);
}, 180_000);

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

describe.each(pages.filter(({ samples }) => samples.length > 0))('$page', ({ samples }) => {
  const tasks: DurableFunction[] = [];

  for (const sample of samples.filter(({ run }) => run !== false)) {
    describe(`the sample at line ${sample.line}`, async () => {
      // Tests in the sample join this suite.
      const exported = Object.entries<DurableFunction>(await import(sample.path));
      const runnable = exported.filter(([name, value]) => isTaskDefinition(value) || name === 'handler');
      tasks.push(...runnable.map(([, value]) => value));
      if (sample.code.includes("from 'vitest'")) return;
      const importer = samples.find(({ code }) => code.includes(`'./${sample.fileName.replace(/ts$/, 'js')}'`));
      const tested = importer?.code.includes("from 'vitest'");

      it('loads, and what it exports runs to success', async () => {
        for (const [name, code] of tested ? [] : runnable) {
          expect(await runToEnd(code, sample, tasks), name).toMatchObject({ kind: 'completed' });
        }
      });
    });
  }
});
