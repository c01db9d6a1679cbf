import fc from 'fast-check';
import { expect, it } from 'vitest';
import type { Entry } from '../../libs/core/index.js';
import { planRetry } from '../../libs/core/retry/plan.js';
import { MemoryTask } from '../../libs/testing/memory-task.js';
import { durableStarter } from '../../libs/testing/starter.js';
import { callee, interpret } from './interpreter.js';
import { nodesOf, programs, type Program } from './program.js';

const seed = Number(process.env.SEED ?? 20_240_611);
const numRuns = Number(process.env.RUNS ?? 30);

/** Runs a program from `history`, playing the outside world. `ran` gets the name of each step whose function begins. */
async function run(program: Program, history: Entry[], ran: string[], cancelAfter?: number) {
  const nodes = new Map(nodesOf(program));
  const handler = (_: unknown, ctx: unknown) => interpret(program, ctx, { ran: (path) => ran.push(path) });
  const task = new MemoryTask(durableStarter(handler), { child: () => durableStarter(callee) });
  if (history.length > 0) task.log.commit(history, []);
  const nameOf = (id: string) => task.log.entries.find((it) => it.kind === 'start' && it.id === id);
  let pause: unknown;
  let ended = false;
  const answer = () => {
    for (const { id, operationId, question } of task.suspensions.pending) {
      if (question?.kind === 'SYSTEM_PAUSED') return void ((pause = question), task.abandon());
      const start = nameOf(operationId);
      if (start?.kind !== 'start') continue;
      const context = nameOf(start.parentId ?? '');
      const node = nodes.get((context?.kind === 'start' && context.name) || '');
      if (question) task.suspensions.answer(id, { actionType: 'yes' });
      else if (node?.kind !== 'callback') continue;
      else if (node.succeeds) task.suspensions.succeed(id, 'called back');
      else task.suspensions.fail(id, { name: 'Refused', message: 'the caller refused' });
    }
  };
  task.log.watch(() => {
    if (task.log.commits.length === cancelAfter) setImmediate(() => ended || task.cancel());
    queueMicrotask(answer);
  });
  for (const [path, node] of nodes) if (node.kind === 'signal') task.signal(path, `signal for ${path}`);
  const ending = await task.run();
  ended = true;
  expect(pause).toBeUndefined();
  const outcome = ending.kind === 'completed' ? ending.resultJson : ending.kind === 'failed' && ending.error.message;
  return {
    outcome,
    completed: ending.kind === 'completed',
    entries: task.log.entries,
    commits: task.log.commits.length,
  };
}

/** The named steps that succeeded before any cancellation. A callback's submitter has no name. */
function finishedSteps(entries: Entry[]): string[] {
  const cancel = entries.findIndex((entry) => entry.kind === 'input' && entry.type === 'cancel');
  const before = cancel < 0 ? entries : entries.slice(0, cancel);
  const succeeded = new Set(before.flatMap((it) => (it.kind === 'finish' && it.status === 'SUCCEEDED' ? it.id : [])));
  return before.flatMap((it) => (it.kind === 'start' && it.type === 'STEP' && succeeded.has(it.id) && it.name) || []);
}

it('ends as an undisturbed run does, and repeats no finished step, after cancels and retries at any commits', async () => {
  const cuts = fc.array(
    fc.record({ percent: fc.noBias(fc.integer({ min: 1, max: 100 })), answersSpent: fc.boolean() }),
    {
      minLength: 1,
      maxLength: 3,
    },
  );
  let spared = 0;
  const property = fc.asyncProperty(programs({ portable: false, depth: 3 }), cuts, async (program, cuts) => {
    const undisturbed = await run(program, [], []);
    const finished = new Set<string>();
    let history: Entry[] = [];
    for (const cut of [...cuts, undefined]) {
      const ran: string[] = [];
      const task = await run(program, history, ran, cut && Math.ceil((cut.percent * undisturbed.commits) / 100));
      // A program that fails may have steps after its failure, which a retry runs again.
      if (undisturbed.completed) expect(ran.filter((name) => finished.has(name))).toEqual([]);
      if (!cut || task.completed) return void expect(task.outcome).toEqual(undisturbed.outcome);
      for (const name of finishedSteps(task.entries)) finished.add(name);
      spared += finished.size;
      history = planRetry(task.entries, { taskId: 'next', answersSpent: cut.answersSpent }).checkpoints;
    }
  });
  await fc.assert(property, { seed, numRuns, timeout: 60_000, endOnFailure: !process.env.SHRINK });
  expect(spared).toBeGreaterThan(0);
});
