import type { AttachmentInfo } from '../../libs/core/attachment.js';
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

export const HOOK_NAMES: readonly string[] = [
  'authContextResolver',
  'ownershipPolicy',
  'uploadPolicy',
  'readinessProbes',
  'metrics',
  'diagnostics',
] satisfies (keyof GatewayHooks)[];
