import { SERVICE_FAULTS, type Fault, type Scene } from './faults.js';
import { randomFor } from './random.js';

export interface Planned {
  index: number;
  name: string;
  hitsNats: boolean;
  apply(scene: Omit<Scene, 'random'>): Promise<unknown>;
}

/** A fault of NATS lasts about as long as this many of the others, beside which it runs. */
const SERVICE_ROUNDS = 3;

/**
 * Rounds of the `kinds`, each in a seeded order. The first, and those that begin among the first `alone` faults, have
 * each kind once. The others have each fault of a service three times, which keeps both lanes busy.
 */
export function planFaults(seed: number, kinds: Record<string, Fault>, count: number, alone: number): Planned[] {
  const names = Object.keys(kinds);
  const hitsNats = (name: string) => !(name in SERVICE_FAULTS);
  const mixed = names.flatMap((name) => Array<string>(hitsNats(name) ? 1 : SERVICE_ROUNDS).fill(name));
  let left: string[] = [];
  return Array.from({ length: count }, (_, index) => {
    const random = randomFor(seed, `fault ${index}`);
    if (left.length === 0) left = [...(index === 0 || index < alone ? names : mixed)];
    const name = left.splice(random.below(left.length), 1)[0]!;
    return { index, name, hitsNats: hitsNats(name), apply: (scene) => kinds[name]!({ ...scene, random }) };
  });
}
