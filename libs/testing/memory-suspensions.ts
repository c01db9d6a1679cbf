import type { StoredError } from '../core/checkpoint.js';
import { answerDecision, assertAllowed, closureDecision } from '../core/decisions.js';
import type { StoredEvent } from '../core/event.js';
import type { ActionInput, ClosureInput } from '../core/input.js';
import { JsonSchemaCheck } from '../core/json-schema-check.js';
import type { SuspensionRequest } from '../durable/replay/journal.js';
import type { MemoryLog, NewInput } from './memory-log.js';
import type { VirtualClock } from './virtual-clock.js';

export type Action = Pick<ActionInput, 'actionType' | 'payload' | 'metadata'> & { clientActionId?: string };

interface Suspension {
  request: SuspensionRequest;
  /** Why it is no longer open. */
  ending?: string;
  cancelExpiry?: () => void;
  cancelHeartbeat?: () => void;
}

const ENDINGS = { timeout: 'has timed out', heartbeat: 'has missed its heartbeat', withdrawn: 'was withdrawn' };

const schemas = new JsonSchemaCheck();

/** Why the gateway would refuse the value. Empty if it would not. */
export function schemaFaults(schema: object | undefined, value: unknown, field: string): string {
  return schemas
    .faults(schema, value, field)
    .map(({ path, message }) => `${path}: ${message}`)
    .join('; ');
}

/** One task's questions and callbacks. It does what the gateway and the orchestrator do: the first ending wins. */
export class MemorySuspensions {
  readonly #suspensions = new Map<string, Suspension>();
  readonly #log: MemoryLog;
  readonly #clock: VirtualClock;

  constructor(log: MemoryLog, clock: VirtualClock) {
    this.#log = log;
    this.#clock = clock;
  }

  /** The questions and callbacks that can still be answered, oldest first. */
  get pending(): SuspensionRequest[] {
    return [...this.#suspensions.values()].filter(({ ending }) => !ending).map(({ request }) => request);
  }

  request(id: string): SuspensionRequest | undefined {
    return this.#suspensions.get(id)?.request;
  }

  open(request: SuspensionRequest): void {
    if (this.#suspensions.has(request.id)) return;
    const suspension: Suspension = { request };
    this.#suspensions.set(request.id, suspension);
    if (request.expiresAt !== undefined) {
      suspension.cancelExpiry = this.#clock.at(request.expiresAt, () => this.#close(suspension, 'timeout'));
    }
    this.heartbeat(request.id);
  }

  withdraw(id: string): void {
    const suspension = this.#suspensions.get(id);
    if (suspension && !suspension.ending) this.#close(suspension, 'withdrawn');
  }

  answer(id: string, { clientActionId = `answer-${id}`, ...action }: Action): void {
    const suspension = this.#pending(id);
    const { operationId, question, payloadSchema } = suspension.request;
    if (!question) throw new Error(`"${id}" is a callback, not a question. Send it a success or a failure.`);
    assertAllowed(question, action.actionType);
    const sent: typeof action = JSON.parse(JSON.stringify(action));
    const faults = schemaFaults(payloadSchema, sent.payload ?? {}, 'payload');
    if (faults) throw new Error(`The action is refused: ${faults}.`);
    const { input, event } = answerDecision(operationId, { ...sent, suspendId: id, clientActionId }, this.#clock.now());
    this.#end(suspension, 'is already answered', input, event);
  }

  succeed(id: string, value?: string): void {
    const suspension = this.#pending(id);
    const { operationId } = suspension.request;
    this.#end(suspension, 'has already succeeded', { type: 'result', id, operationId, value });
  }

  fail(id: string, error: StoredError): void {
    const suspension = this.#pending(id);
    const { operationId } = suspension.request;
    this.#end(suspension, 'has already failed', { type: 'failure', id, operationId, error });
  }

  heartbeat(id: string): void {
    const suspension = this.#pending(id);
    const { heartbeatTimeoutMs } = suspension.request;
    if (heartbeatTimeoutMs === undefined) return;
    suspension.cancelHeartbeat?.();
    const dueAt = this.#clock.now() + heartbeatTimeoutMs;
    suspension.cancelHeartbeat = this.#clock.at(dueAt, () => this.#close(suspension, 'heartbeat'));
  }

  /** For a task that has ended. Writes nothing, as nothing may follow a terminal event. */
  abandon(): void {
    for (const suspension of this.#suspensions.values()) this.#mark(suspension, 'belongs to a task that has ended');
  }

  #pending(id: string): Suspension {
    const suspension = this.#suspensions.get(id);
    if (!suspension) throw new Error(`No question or callback has the id "${id}".`);
    if (suspension.ending) {
      throw new Error(`The ${suspension.request.question ? 'question' : 'callback'} "${id}" ${suspension.ending}.`);
    }
    return suspension;
  }

  #close(suspension: Suspension, reason: ClosureInput['reason']): void {
    const { input, event } = closureDecision(suspension.request, reason, this.#clock.now());
    this.#end(suspension, ENDINGS[reason], input, event);
  }

  #end(suspension: Suspension, ending: string, input: NewInput, event?: StoredEvent): void {
    this.#mark(suspension, ending);
    this.#log.appendInput(input, event);
  }

  #mark(suspension: Suspension, ending: string): void {
    suspension.ending ??= ending;
    suspension.cancelExpiry?.();
    suspension.cancelHeartbeat?.();
  }
}
