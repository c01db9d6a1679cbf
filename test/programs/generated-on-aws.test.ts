import fc from 'fast-check';
import { expect, it } from 'vitest';
import { runOnBoth, useBothRunners } from './both-runners.js';
import { callee, interpret } from './interpreter.js';
import { nodesOf, programs, type Program } from './program.js';

const seed = Number(process.env.SEED ?? 7);
const numRuns = Number(process.env.RUNS ?? 40);

useBothRunners();

function drive(program: Program, runner: any, sdk: any): void {
  runner.registerDurableFunction('callee', sdk.withDurableExecution(callee));
  for (const [path, node] of nodesOf(program)) {
    if (node.kind !== 'callback') continue;
    const operation = runner.getOperation(path);
    const answer = () =>
      node.succeeds
        ? operation.sendCallbackSuccess('called back')
        : operation.sendCallbackFailure({ ErrorType: 'Refused', ErrorMessage: 'the caller refused' });
    // A program need not reach its callback.
    operation.waitForData('SUBMITTED').then(answer, () => undefined);
  }
}

const samples = fc.sample(programs({ portable: true, depth: 3 }), { seed, numRuns });
if (samples.length === 0) throw new Error(`RUNS must be a number above 0, not "${process.env.RUNS}".`);

it.concurrent.for(samples.map((program, index) => ({ program, index })))(
  `ends generated handler $index of seed ${seed} as AWS does, with the same operations`,
  async ({ program }) => {
    const { aws, taskreel } = await runOnBoth({
      handler: (_, ctx) => interpret(program, ctx),
      drive: (runner, sdk) => drive(program, runner, sdk),
    });
    expect(taskreel, JSON.stringify(program)).toEqual(aws);
  },
);
