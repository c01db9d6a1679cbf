import type { AttachmentInfo } from '../../libs/core/index.js';
import { SettingError } from '../../libs/process/index.js';
import type { AuthContext, AuthContextResolver, OwnershipPolicy } from './auth/index.js';
import type { MetricsSink } from './metrics.js';
import type { ReadinessProbe } from './readiness.js';
import type { TransportDiagnosticsSink } from './streams/index.js';

/** Asked once all of a request's files have arrived, before the task exists. Anything but `true` refuses them. */
export interface UploadPolicy {
  allows(caller: AuthContext, attachments: readonly AttachmentInfo[]): boolean | Promise<boolean>;
}

/** What a host app passes to the plugin, and what a `--hooks` module exports. */
export interface GatewayHooks {
  authContextResolver?: AuthContextResolver;
  ownershipPolicy?: OwnershipPolicy;
  uploadPolicy?: UploadPolicy;
  /** By name. They run beside the gateway's own probe, `broker`. */
  readinessProbes?: Record<string, ReadinessProbe>;
  metrics?: MetricsSink;
  diagnostics?: TransportDiagnosticsSink;
}

const isFunction = (value: unknown): boolean => typeof value === 'function';
const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const hasMethods = (value: unknown, ...names: string[]): boolean =>
  isObject(value) && names.every((name) => isFunction(Reflect.get(value, name)));

const SHAPES: Record<keyof GatewayHooks, [expected: string, fits: (hook: unknown) => boolean]> = {
  authContextResolver: ['a function', isFunction],
  ownershipPolicy: ['an object with mayCreate and mayAccess', (hook) => hasMethods(hook, 'mayCreate', 'mayAccess')],
  uploadPolicy: ['an object with the method allows', (hook) => hasMethods(hook, 'allows')],
  readinessProbes: ['an object of functions', (hook) => isObject(hook) && Object.values(hook).every(isFunction)],
  metrics: [
    'an object with incrementCounter or setGauge',
    (hook) => hasMethods(hook, 'incrementCounter') || hasMethods(hook, 'setGauge'),
  ],
  diagnostics: ['an object', isObject],
};

export const HOOK_NAMES: readonly string[] = Object.keys(SHAPES);

/** A hook of the wrong shape would otherwise fail only when a request first needs it. */
export function assertHookShapes(hooks: GatewayHooks): void {
  for (const [name, [expected, fits]] of Object.entries(SHAPES)) {
    const hook: unknown = Reflect.get(hooks, name);
    if (hook !== undefined && !fits(hook)) throw new SettingError(`The hook ${name} must be ${expected}.`);
  }
}
