import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';

const text = { type: 'string' } as const;
const flag = { type: 'boolean', default: false } as const;

const { values } = parseArgs({
  options: {
    ...{ seed: text, tasks: text, faults: text, alone: text, seconds: text, takeovers: text },
    ...{ only: text, 'upgrade-to': text, 'lazy-sync': flag, soak: flag, keep: flag },
  },
});

function whole(name: 'seed' | 'tasks' | 'faults' | 'alone' | 'seconds' | 'takeovers'): number | undefined {
  const given = values[name];
  if (given !== undefined && !/^\d+$/.test(given)) throw new Error(`--${name} must be a whole number, not "${given}".`);
  return given === undefined ? undefined : Number(given);
}

/** docs/reliability.md describes them. */
export const options = {
  seed: whole('seed') ?? randomInt(1e6),
  tasks: whole('tasks') ?? 100,
  faults: whole('faults'),
  alone: whole('alone'),
  seconds: whole('seconds') ?? 10,
  takeovers: whole('takeovers') ?? 1,
  only: values.only,
  upgradeTo: values['upgrade-to'],
  lazySync: values['lazy-sync'],
  soak: values.soak,
  keep: values.keep,
};
