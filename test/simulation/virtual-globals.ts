import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { EPOCH, type Turn, type World } from './world.js';

const SLACK_FROM_MS = 250;

/** Sets properties, and returns the function that puts them back. */
export function replace(target: object, members: Record<string, unknown>): () => void {
  const before = Object.fromEntries(Object.keys(members).map((name) => [name, Reflect.get(target, name)]));
  Object.assign(target, members);
  return () => void Object.assign(target, before);
}

class Timer {
  private turn: Turn;

  constructor(world: World, action: () => void, delayMs: number, repeats: boolean) {
    const { actor } = world;
    const dueAt = () => world.now + delayMs + (delayMs >= SLACK_FROM_MS ? (actor?.timerSlackMs ?? 0) : 0);
    const fire = () => {
      if (repeats) this.turn = world.at(dueAt(), actor, fire);
      action();
    };
    this.turn = world.at(dueAt(), actor, fire);
  }

  clear(): void {
    this.turn.cancelled = true;
  }
}

/** Gives production code the world's timers, clocks and chance. Returns the function that gives the real ones back. */
export function virtualiseGlobals(world: World): () => void {
  const { random } = world;
  const clear = (timer?: Timer) => timer?.clear();
  const undo = [
    replace(globalThis, {
      setTimeout: (action: () => void, ms = 1) => new Timer(world, action, Math.max(1, ms), false),
      setInterval: (action: () => void, ms = 1) => new Timer(world, action, Math.max(1, ms), true),
      setImmediate: (action: () => void) => new Timer(world, action, 0, false),
      clearTimeout: clear,
      clearInterval: clear,
      clearImmediate: clear,
    }),
    replace(Date, { now: () => world.now + (world.actor?.skewMs ?? 0) }),
    replace(performance, { now: () => world.now - EPOCH }),
    replace(Math, { random: random.next }),
    replace(crypto, { randomUUID: () => random.hex(32) }),
  ];
  syncBuiltinESMExports();
  return () => {
    for (const restore of undo) restore();
    syncBuiltinESMExports();
  };
}
