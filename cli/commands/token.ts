import { SignJWT } from 'jose';
import { ownerIdFault } from '../../services/gateway/auth/auth-context.js';
import { OPERATOR_SCOPE } from '../../services/gateway/auth/jwt.js';
import { usageError } from '../command-error.js';
import type { CommandSettings } from '../settings.js';

type TokenOptions = CommandSettings<'token'> & { operator?: boolean; lifetimeMs: number };

export async function signToken(owner: string, options: TokenOptions): Promise<{ token: string; expiresAt: string }> {
  const { jwtSecret, jwtIssuer: iss, jwtAudience: aud, operator, lifetimeMs } = options;
  if (!jwtSecret) throw usageError("Give the gateway's secret in TASKREEL_JWT_SECRET or --jwt-secret.");
  const fault = ownerIdFault(owner);
  if (fault) throw usageError(`The owner ${fault}.`);
  const exp = Math.ceil((Date.now() + lifetimeMs) / 1000);
  const token = await new SignJWT({ sub: owner, iss, aud, exp, scope: operator ? OPERATOR_SCOPE : undefined })
    .setProtectedHeader({ alg: 'HS256', typ: 'JWT' })
    .setIssuedAt()
    .sign(new TextEncoder().encode(jwtSecret));
  return { token, expiresAt: new Date(exp * 1000).toISOString() };
}
