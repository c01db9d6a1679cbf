import { FlowError } from './flow-error.js';

/** By name. A function is a factory: each `getService` calls it with its options. */
export type Services = Readonly<Record<string, unknown>>;

const registry = new Map<string, unknown>();

/** Offers a service to every step in this process. A flow's or a test's own service of that name comes first. */
export function registerService(name: string, serviceOrFactory: unknown): void {
  registry.set(name, serviceOrFactory);
}

export function findService(own: Services, name: string, options?: Record<string, unknown>): unknown {
  const service = Object.hasOwn(own, name) ? own[name] : registry.get(name);
  if (service === undefined) {
    throw new FlowError(`No service is named "${name}". Call registerService, or add it to "services".`, {
      nonRetryable: true,
    });
  }
  return typeof service === 'function' ? service(options) : service;
}
