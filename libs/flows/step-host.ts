import { findService, type Services } from './services.js';
import type { EncodedState, Notes } from './step-memory.js';
import type { LogLevel, SignalContext } from './step.js';

/** What a runtime gives to one attempt. */
export interface StepHost {
  flowId: string | undefined;
  executionId: string;
  attempt: number;
  idempotencyKey: string;
  signal: AbortSignal;
  services: Services;
  notes: Notes;
  /** As the signal handlers have left it by now. */
  flowState(): Promise<EncodedState>;
  write(textOrJson: unknown, options?: { name?: string }): Promise<void>;
  log(level: LogLevel, message: string, metadata: Record<string, unknown>): void;
}

/** `fields` go into every log line. */
export function hostAccess(host: StepHost, fields: Record<string, unknown>): Pick<SignalContext, 'log' | 'getService'> {
  return {
    log(first: string, second?: string | Record<string, unknown>, third?: Record<string, unknown>) {
      if (typeof second !== 'string') host.log('info', first, { ...fields, ...second });
      else if (isLevel(first)) host.log(first, second, { ...fields, ...third });
      else host.log('info', `${first} ${second}`, { ...fields, ...third });
    },
    getService: <T>(name: string, options?: Record<string, unknown>) => findService(host.services, name, options) as T,
  };
}

function isLevel(text: string): text is LogLevel {
  return ['debug', 'info', 'warn', 'error'].includes(text);
}
