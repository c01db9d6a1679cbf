export type { AttachmentInfo } from '../../libs/core/index.js';
export {
  denyAllPolicy,
  ownerOnlyPolicy,
  type AuthContext,
  type AuthContextResolver,
  type OwnershipPolicy,
} from './auth/index.js';
export type { GatewayHooks, UploadPolicy } from './hooks.js';
export { HttpError } from './http-error.js';
export type { MetricsSink } from './metrics.js';
export { taskreelGateway, type GatewayPluginOptions } from './plugin.js';
export { executorProbe, type ReadinessProbe } from './readiness.js';
export { startGateway, type GatewayOptions, type RunningGateway } from './server.js';
export type { TransportDiagnosticsSink } from './streams/index.js';
