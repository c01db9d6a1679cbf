// Temporal's workflow sandbox loads this file, so it must stay deterministic and import nothing from Node.
import { FlowError, recordOfError } from './flow-error.js';
import type { FlowPlan, PlannedNode, ScopeRecord, Work, WorkflowProgress, WorkResult } from './flow-plan.js';
import type { EncodedState } from './step-memory.js';

/** What a runtime does for a flow. */
export interface FlowDriver {
  /** Runs the work durably, with its retries. A `FlowError` is the work's failure; any other error ends the flow. */
  perform(work: Work): Promise<WorkResult>;
  /** Passes on each signal of this id, those that came early included. Rejects if it cannot go on. */
  listen(signalId: string, receive: (payload: unknown) => void): Promise<void>;
  report(progress: WorkflowProgress): void;
  /** Tells the task's clients. The cause's message is added if they may see it. */
  warn(message: string, cause?: FlowError): void;
}

/** Decides what runs when. Every runtime follows a plan with this class, which is why they agree on the result. */
export class FlowRun {
  state: EncodedState = {};
  progress: WorkflowProgress;

  readonly #plan: FlowPlan;
  readonly #driver: FlowDriver;
  readonly #input: unknown;
  readonly #outputs = new Map<string, unknown>();
  /** What each node hands on: its output, or its input if it was skipped. */
  readonly #handedOn = new Map<string, unknown>();
  readonly #firstHandled = new Map<string, Promise<void>>();
  #handlers: Promise<void> = Promise.resolve();
  #over = false;

  constructor(plan: FlowPlan, input: unknown, driver: FlowDriver) {
    this.#plan = plan;
    this.#input = input;
    this.#driver = driver;
    this.progress = { status: 'running', stepIndex: 0, totalSteps: plan.nodes.length };
  }

  /** The first failure that is not recovered ends the flow, without waiting for other branches. */
  async result(): Promise<unknown> {
    try {
      const output = await new Promise((resolve, reject) => {
        for (const id of this.#plan.signals) this.#listen(id, reject);
        this.#runNodes().then(resolve, reject);
      });
      this.#report({ status: 'completed', currentStep: undefined });
      return output;
    } finally {
      this.#over = true;
    }
  }

  #listen(signalId: string, fail: (error: unknown) => void): void {
    const first = new Promise<void>((handled) => {
      const handle = async (payload: unknown): Promise<void> => {
        const before = this.state;
        const { state, refusal } = await this.#perform({ kind: 'signal', signalId, payload, state: before });
        if (state === undefined) return this.#driver.warn(`${refusal} The signal was ignored.`);
        // Only what the handler changed, since a step may have shared its state meanwhile.
        const changed = Object.entries(state).filter(([key, value]) => before[key] !== value);
        this.state = { ...this.state, ...Object.fromEntries(changed) };
        handled();
      };
      const receive = (payload: unknown): void => {
        this.#handlers = this.#handlers.then(() => handle(payload));
        this.#handlers.catch(fail);
      };
      this.#driver.listen(signalId, receive).catch(fail);
    });
    this.#firstHandled.set(signalId, first);
  }

  /** No node starts, and the flow does not end, while a signal that it has received awaits its handler. */
  async #handlersIdle(): Promise<void> {
    for (let awaited; awaited !== this.#handlers;) await (awaited = this.#handlers);
  }

  async #runNodes(): Promise<unknown> {
    const { nodes, finish } = this.#plan;
    const ends = new Map<string, Promise<void>>();
    for (const node of nodes) {
      const ready = Promise.all(node.dependsOn.flatMap((id) => ends.get(id) ?? []));
      ends.set(
        node.id,
        ready.then(() => this.#runNode(node)),
      );
    }
    await Promise.all(ends.values());
    await this.#handlersIdle();

    const needed = new Set(nodes.flatMap((node) => node.dependsOn));
    const last = nodes.map((node) => node.id).filter((id) => !needed.has(id));
    const output = this.#joined(last);
    if (finish === undefined) return output;
    const source = finish === 'map' ? { output: undefined, scope: this.#scope(last) } : { output };
    return (await this.#perform({ kind: 'finish', ...source })).output;
  }

  async #runNode(node: PlannedNode): Promise<void> {
    if (node.waitFor !== undefined) {
      this.#report({ currentStep: node.id });
      await this.#firstHandled.get(node.waitFor);
    }
    await this.#handlersIdle();
    if (node.waitFor === undefined) this.#report({ currentStep: node.id });

    const input = this.#joined(node.dependsOn);
    const { output, skipped, state } = await this.#performOrRecover(node, input);
    if (state) this.state = { ...this.state, ...state };
    if (!skipped) this.#outputs.set(node.id, output);
    this.#handedOn.set(node.id, skipped ? input : output);
    this.progress = { ...this.progress, stepIndex: this.#handedOn.size };
  }

  async #performOrRecover(node: PlannedNode, input: unknown): Promise<WorkResult> {
    const work = { nodeId: node.id, input, scope: node.scoped ? this.#scope(node.dependsOn) : undefined };
    try {
      return await this.#perform({ kind: 'step', ...work });
    } catch (error) {
      const strategy = node.recoveryStrategy;
      if (!(error instanceof FlowError) || strategy === undefined || strategy === 'retry-with-backoff') throw error;
      const skip = strategy === 'skip-failed-step';
      const result = skip
        ? { skipped: true }
        : await this.#perform({ kind: 'recovery', ...work, error: recordOfError(error) });
      this.#driver.warn(`Step "${node.id}" failed and ${skip ? 'was skipped' : 'got a substitute output'}`, error);
      return result;
    }
  }

  async #perform(work: Work): Promise<WorkResult> {
    if (this.#over) throw new Error('The flow has ended.');
    return this.#driver.perform(work);
  }

  #report(change: Partial<WorkflowProgress>): void {
    if (this.#over) return;
    this.progress = { ...this.progress, ...change };
    this.#driver.report(this.progress);
  }

  #joined(ids: string[]): unknown {
    const [first, second] = ids;
    if (first === undefined) return this.#input;
    return second === undefined ? this.#handedOn.get(first) : this.#outputsOf(ids);
  }

  /** Only ancestors are in scope: whether any other node has ended is a matter of timing. */
  #scope(parents: string[]): ScopeRecord {
    const ancestors = new Set(parents);
    for (const { id, dependsOn } of [...this.#plan.nodes].reverse()) {
      if (ancestors.has(id)) for (const parent of dependsOn) ancestors.add(parent);
    }
    const ids = this.#plan.nodes.map((node) => node.id).filter((id) => ancestors.has(id));
    return { input: this.#input, outputs: this.#outputsOf(ids), state: this.state };
  }

  #outputsOf(ids: string[]): Record<string, unknown> {
    return Object.fromEntries(ids.filter((id) => this.#outputs.has(id)).map((id) => [id, this.#outputs.get(id)]));
  }
}

/** What the work is called in the console, and in Temporal's. */
export function nameOfWork(work: Work): string {
  if (work.kind === 'step') return work.nodeId;
  if (work.kind === 'finish') return 'flow output';
  return (work.kind === 'signal' ? `handle ${work.signalId}` : `recover ${work.nodeId}`).slice(0, 255);
}

/** The payload of `TASK_PROGRESS`. */
export function taskProgress({ stepIndex, totalSteps, currentStep }: WorkflowProgress): {
  progress: number;
  stage?: string;
} {
  return { progress: Math.floor((stepIndex / totalSteps) * 100), stage: currentStep };
}
