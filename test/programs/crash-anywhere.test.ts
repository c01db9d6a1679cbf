import { expect, it } from 'vitest';
import type { TaskEnding } from '../../libs/core/ending.js';
import { defineTask } from '../../libs/durable/index.js';
import { MemoryTask, type MemoryTaskOptions } from '../../libs/testing/memory-task.js';
import { durableStarter } from '../../libs/testing/starter.js';
import { outputText } from '../../libs/testing/test-result.js';
import { callee, interpret, varyingSchema, type Observer } from './interpreter.js';
import { nodesOf, programs, type Program } from './program.js';
import fc from 'fast-check';

const seed = Number(process.env.SEED ?? 20_240_611);
const numRuns = Number(process.env.RUNS ?? 40);
/** A program that hangs is reported like one that fails. Shrinking it would take a time-out for each try. */
const search = { seed, numRuns, timeout: 60_000, endOnFailure: !process.env.SHRINK };
let streamsChecked = 0;

/** Runs a program to its end, playing the outside world, and checks what must hold whatever the crashes. */
async function run(program: Program, { cancelAfter, ...options }: MemoryTaskOptions & { cancelAfter?: number }) {
  const nodes = new Map(nodesOf(program));
  const faults: string[] = [];
  const seen = new Map<string, string | undefined>();
  const finished = new Set<string | undefined>();
  const names = new Map<string, string | undefined>();

  let ending: TaskEnding | undefined = undefined;

  const observer: Observer = {
    ran: (path) => void ((finished.has(path) || seen.has(path)) && faults.push(`${path} ran again`)),
    hasSeen: (path) => seen.has(path),
    returned(path, value) {
      const json = JSON.stringify(value);
      if (seen.has(path) && seen.get(path) !== json) faults.push(`${path} gave ${seen.get(path)}, then ${json}`);
      seen.set(path, json);
    },
  };
  const input = varyingSchema(() => seen.has('input'), nodes.size % 2 === 0);
  const handler = (parsed: unknown, ctx: unknown) => {
    observer.returned?.('input', parsed);
    return interpret(program, ctx, observer);
  };
  const start = durableStarter(defineTask({ type: 'program', input, run: handler }));
  const task = new MemoryTask(start, { child: () => durableStarter(callee), ...options });
  const answer = () => {
    for (const { id, operationId, question } of task.suspensions.pending) {
      if (question?.kind === 'SYSTEM_PAUSED') {
        faults.push(`paused: ${JSON.stringify(question)}`);
        return task.abandon();
      }
      if (!names.has(operationId)) continue;
      const node = nodes.get(names.get(operationId) ?? '');
      if (question) task.suspensions.answer(id, { actionType: 'yes' });
      else if (node?.kind !== 'callback') continue;
      else if (node.succeeds) task.suspensions.succeed(id, 'called back');
      else task.suspensions.fail(id, { name: 'Refused', message: 'the caller refused' });
    }
  };
  task.log.watch(({ entries }) => {
    for (const entry of entries) {
      if (entry.kind === 'start') {
        names.set(entry.id, entry.type === 'CALLBACK' ? names.get(entry.parentId!) : entry.name);
      }
      if (entry.kind === 'finish') finished.add(names.get(entry.id));
    }
    if (task.log.commits.length === cancelAfter) setImmediate(() => ending || task.cancel());
    queueMicrotask(answer);
  });
  for (const [path, node] of nodes) if (node.kind === 'signal') task.signal(path, `signal for ${path}`);

  ending = await task.run();
  const { events, log } = task;
  const finishes = log.entries.filter((entry) => entry.kind === 'finish').map((entry) => entry.id);
  expect(faults).toEqual([]);
  expect(finishes.sort(), 'every operation that started ends once').toEqual([...names.keys()].sort());
  const count = (pattern: RegExp) => events.filter(({ type }) => pattern.test(type)).length;
  expect(count(/ACTION_ACCEPTED|SUSPENSION_CLOSED/), 'no question stays open').toBe(count(/SUSPENDED/));
  expect(events.at(-1)!.type).toMatch(/^TASK_(COMPLETED|FAILED|CANCELLED)$/);
  for (const [path, node] of nodes) {
    if (node.kind !== 'stream' || !seen.has(path)) continue;
    expect(outputText(events, path)).toBe('ab');
    streamsChecked++;
  }
  const result = ending.kind === 'failed' ? [ending.error.name, ending.error.message] : ending;
  return { result, commitCount: log.commits.length };
}

it('gives the same result, and runs no finished step again, after a crash at any one commit', async () => {
  let crashes = 0;
  await fc.assert(
    fc.asyncProperty(programs({ portable: false, depth: 3 }), async (program) => {
      const unbroken = await run(program, {});
      for (let cut = 0; cut < unbroken.commitCount; cut++) {
        const { result } = await run(program, { crashAfter: (_, index) => index === cut && ++crashes > 0 });
        expect(result, `cut off after commit ${cut}`).toEqual(unbroken.result);
      }
    }),
    search,
  );
  expect(crashes).toBeGreaterThan(numRuns * 5);
  expect(streamsChecked).toBeGreaterThan(0);
}, 600_000);

it('gives the same result when it is cut off again and again', async () => {
  const cuts = fc.uniqueArray(fc.nat(60), { minLength: 10, maxLength: 30 });
  await fc.assert(
    fc.asyncProperty(programs({ portable: false, depth: 4 }), cuts, async (program, cutAfter) => {
      const { result } = await run(program, {});
      expect((await run(program, { crashAfter: (_, index) => cutAfter.includes(index) })).result).toEqual(result);
      expect((await run(program, { replayAfterEveryCheckpoint: true })).result).toEqual(result);
    }),
    search,
  );
}, 600_000);

it('ends tidily when it is cancelled at any point and cut off around it', async () => {
  const cuts = fc.uniqueArray(fc.nat(8), { maxLength: 4 });
  let cancelled = 0;
  await fc.assert(
    fc.asyncProperty(programs({ portable: false, depth: 3 }), fc.nat(100), cuts, async (program, percent, offsets) => {
      const cancelAfter = Math.max(2, Math.floor(((await run(program, {})).commitCount * percent) / 100));
      const crashAfter = (_: unknown, index: number) => offsets.includes(index - cancelAfter + 2);
      const { result } = await run(program, { cancelAfter, crashAfter });
      if ('kind' in result && result.kind === 'cancelled') cancelled++;
    }),
    search,
  );
  expect(cancelled).toBeGreaterThan(numRuns / 3);
}, 600_000);
