import { Scene } from './scene.js';
import { scenarios } from './scenarios/index.js';
import { leftovers } from './scenarios/leaks.js';
import { virtualiseGlobals } from './virtual-globals.js';
import { World } from './world.js';

/** One run: a load under faults, then calm, in which every task must end and every stream must empty. */
export async function simulate(seed: number, trace?: (line: string) => void): Promise<World> {
  const world = new World(seed, trace);
  const restore = virtualiseGlobals(world);
  try {
    await world.run(() => story(new Scene(world)));
  } finally {
    restore();
  }
  return world;
}

async function story(scene: Scene): Promise<void> {
  const { world, ledger, installation, storm, parts } = scene;
  const { random } = world;
  const joined = Object.entries(scenarios).flatMap(([name, scenario]) => {
    const part = scenario.join?.(scene);
    return part ? [{ name, part }] : [];
  });
  parts.push(...joined.map(({ part }) => part));
  Object.assign(installation.settings, ...parts.map(({ settings }) => settings));
  await installation.start(parts.flatMap(({ tasks = [] }) => tasks));
  await world.sleep(500);

  const busy = new Set<string>();
  function begin(stage: 'play' | 'whenCalm'): void {
    for (const { name, part } of joined) {
      busy.add(name);
      void Promise.resolve(part[stage]?.()).then(() => busy.delete(name));
    }
  }
  const unended = () =>
    [...ledger.lives.values()]
      .filter(({ terminal }) => !terminal)
      .map(({ name, mark }) => `${name} is ${mark?.phase ?? 'new'}`);
  const unfinished = () => (busy.size > 0 ? [`${[...busy].join(', ')} did not finish`, ...unended()] : []);
  const progress = (left: () => string[]) => scene.eventually('progress', () => (scene.cancelUnattended(), left()));

  storm.begin();
  begin('play');
  while (world.now < storm.calmAt) {
    await world.sleep(1000);
    if (random.chance(0.2)) installation.drain(random.pick([...installation.copies]));
  }
  storm.raging = false;
  world.note('calm');

  await progress(unfinished);
  await progress(() =>
    [...installation.copies].filter(({ actor }) => actor.frozenUntil + 1000 > world.now).map(({ actor }) => actor.name),
  );
  begin('whenCalm');
  await progress(unfinished);
  await progress(unended);

  installation.doze();
  await scene.eventually('retention', () => leftovers(scene));
}
