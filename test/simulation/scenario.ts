import type { TaskDefinition } from '../../libs/durable/index.js';
import type { Settings } from './installation.js';
import type { Life, Observer, SeenEvent } from './ledger.js';
import type { Scene } from './scene.js';

/** One subject of the simulation: its load, its checks, the proof that it ran and the proof that it can fail. */
export interface Scenario {
  /** What it counts with `world.count`. A run of many seeds fails if one of them never occurred. */
  outcomes?: string[];
  sabotages?: Record<string, Sabotage>;
  /** Called once a seed, before the services start. It returns nothing to sit this seed out. */
  join?(scene: Scene): Part | undefined;
}

/** A scenario's part in one seed. */
export interface Part extends Observer {
  tasks?: TaskDefinition[];
  settings?: Partial<Settings>;
  /** Begins with the faults, and must finish once they have stopped. */
  play?(): Promise<unknown>;
  /** Begins when every `play` is over and no process is frozen. Afterwards every task must end. */
  whenCalm?(): Promise<unknown>;
  /** Says that a task had cause to fail or be cancelled. An end that no part explains is a violation. */
  explains?(life: Life, end: SeenEvent): boolean;
  /** Says that a message may stay for good, once every task has been removed. */
  keeps?(subject: string): boolean;
}

/** A bug to plant in the production code, which shows that a check can fail. */
export interface Sabotage {
  /** The promise, as `world.check` names it, that some seed must find broken. */
  breaks: string;
  /** Returns the function that takes the bug out again, as `replace` does. */
  plant(): () => void;
}
