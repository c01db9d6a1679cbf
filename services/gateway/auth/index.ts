export { mayStart } from '../../../libs/core/index.js';
export { callerOf, createAccess, requireOperator, type Access } from './access.js';
export type { AuthContext, AuthContextResolver } from './auth-context.js';
export { denyAllPolicy, ownerOnlyPolicy, type OwnershipPolicy } from './ownership-policy.js';
export { assertAuthConfigured } from './credentials.js';
export { registerTaskTokenRoute } from './task-token-route.js';
