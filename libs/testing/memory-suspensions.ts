import { Ajv2020 } from 'ajv/dist/2020.js';
import type { StoredError } from '../core/checkpoint.js';
import { storedEvent, type StoredEvent } from '../core/event.js';
import type { ActionInput, ClosureInput } from '../core/input.js';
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
    if (!question.allowedActions.includes(action.actionType)) {
      const allowed = question.allowedActions.join(', ');
      throw new Error(`The action "${action.actionType}" is not allowed here. Choose one of: ${allowed}.`);
    }
    if (payloadSchema) {
      const ajv = new Ajv2020({ strict: false, validateSchema: false, validateFormats: false });
      if (!ajv.validate(payloadSchema, action.payload ?? {})) {
        throw new Error(`The action is refused: ${ajv.errorsText(ajv.errors, { dataVar: 'payload' })}.`);
      }
    }
    const acceptedAt = new Date(this.#clock.now()).toISOString();
    const ids = { suspendId: id, clientActionId };
    this.#end(suspension, 'is already answered', { type: 'action', id, operationId, ...ids, ...action }, [
      storedEvent('TASK_ACTION_ACCEPTED', { ...ids, actionType: action.actionType, acceptedAt }),
    ]);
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
    const { id, operationId, question } = suspension.request;
    const closed = storedEvent('TASK_SUSPENSION_CLOSED', {
      suspendId: id,
      reason: reason === 'withdrawn' ? 'withdrawn' : 'expired',
    });
    this.#end(suspension, ENDINGS[reason], { type: 'closure', id, operationId, reason }, question ? [closed] : []);
  }

  #end(suspension: Suspension, ending: string, input: NewInput, events: StoredEvent[] = []): void {
    this.#mark(suspension, ending);
    this.#log.appendInput(input, events);
  }

  #mark(suspension: Suspension, ending: string): void {
    suspension.ending ??= ending;
    suspension.cancelExpiry?.();
    suspension.cancelHeartbeat?.();
  }
}
