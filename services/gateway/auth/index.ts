export { callerOf, createAccess, requireOperator, type Access } from './access.js';
export type { AuthContext, AuthContextResolver } from './auth-context.js';
export { denyAllPolicy, ownerOnlyPolicy, type OwnershipPolicy } from './ownership-policy.js';
export { serializeRequest } from './request-log.js';
export { registerTaskTokenRoute } from './task-token-route.js';
