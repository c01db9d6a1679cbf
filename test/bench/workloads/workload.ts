import type { Setup } from '../systems/system.js';

export interface Load {
  size: number;
  seconds: number;
  /** The factor that `size` already includes. */
  scale: number;
}

export interface Sample {
  /** By label, unit included. Systems are compared on the first. */
  figures: Record<string, number>;
  /** What CPU time is divided by. */
  operations: number;
}

/** Starts a system and warms it up. What it gives measures one round. */
export type Prepare = (setup: Setup, load: Load) => Promise<() => Promise<Sample>>;

export interface Workload {
  name: string;
  title: string;
  /** What `operations` counts. */
  operation: string;
  /** The usual size, then the large one if there is one. */
  sizes: number[];
  /** Every write is synced to disk before it is acknowledged, as in the shipped configurations. */
  fsync?: boolean;
  /** Set where there are peers. */
  better?: 'higher' | 'lower';
  /** Taskreel can only add to the peer's milliseconds, so the difference is reported instead of a ratio. */
  overhead?: boolean;
  /** A second round would find the system changed by the first. */
  once?: boolean;
  systems: Record<string, Prepare>;
}
