import type { FastifyRequest } from 'fastify';
import { chosenName } from '../../../protocol/fields.js';
import { HttpError } from '../http-error.js';

/** Who is calling. */
export interface AuthContext {
  /** Owns the tasks that this caller creates. */
  readonly ownerId: string;
  readonly operator?: boolean;
  /** When the credential lapses, in milliseconds since the epoch. Open streams end then. */
  readonly expiresAt?: number;
  /** A JWT's claims, or whatever a resolver wants its ownership policy to see. */
  readonly claims?: Readonly<Record<string, unknown>>;
}

/**
 * A host's own authentication. Returning nothing leaves the request to API keys and JWTs, and to a 401 if those fail.
 * `bearer` is the request's bearer token, also when a browser sent it as a WebSocket subprotocol.
 */
export type AuthContextResolver = (
  request: FastifyRequest,
  bearer: string | undefined,
) => AuthContext | null | undefined | Promise<AuthContext | null | undefined>;

export function unauthenticated(message: string): HttpError {
  return new HttpError('AUTHENTICATION_ERROR', message);
}

/** The owner of every task made without auth. */
export const ANONYMOUS_OWNER = 'anonymous';

/** The gateway gives these owners out itself, so a user who could choose such a name would read their tasks. */
export function reservedOwnerFault(ownerId: string): string | undefined {
  const prefix = ['api-key:', 'taskreel:'].find((reserved) => ownerId.startsWith(reserved));
  return prefix && `must not begin with "${prefix}", which is reserved`;
}

/** Why a value cannot be an owner id, or nothing if it can. */
export function ownerIdFault(value: unknown): string | undefined {
  return typeof value === 'string' ? chosenName.safeParse(value).error?.issues[0]?.message : 'must be a string';
}
