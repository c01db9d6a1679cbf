import type { OnToken } from '../http.js';
import type { ProcessGroup } from '../process-group.js';
import type { StreamSpec } from '../tokens.js';

export interface Setup {
  group: ProcessGroup;
  fsync?: boolean;
  /** Three nodes that replicate and sync each write, instead of one. */
  cluster?: boolean;
  /** Another build of Taskreel to run. */
  checkout?: string;
  /** Slots of Taskreel's worker, where a workload needs more than the default. */
  concurrency?: number;
  /** Flags for the Node that runs one of Taskreel's services. */
  nodeFlags: (service: string) => string[];
}

export interface StepSystem {
  /** Runs a task of `steps` steps, each adding one to `from`, and gives its result. */
  count(from: number, steps: number): Promise<unknown>;
}

export interface StreamSystem {
  /** Starts a stream in one process and reads it to its end through another. */
  stream(spec: StreamSpec, onToken?: OnToken): Promise<void>;
}

export interface AgentSystem {
  /** Sends a message, and reads the answer's tokens until the turn has ended well. */
  turn(message: string, tokens: number, onToken?: OnToken): Promise<void>;
}
