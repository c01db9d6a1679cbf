import type { FastifyRequest } from 'fastify';
import { CRON_OWNER } from '../../../libs/core/index.js';
import { SettingError, type AuthSettings } from '../../../libs/process/index.js';
import { HttpError } from '../http-error.js';
import { ApiKeys } from './api-key.js';
import {
  ANONYMOUS_OWNER,
  ownerIdFault,
  unauthenticated,
  type AuthContext,
  type AuthContextResolver,
} from './auth-context.js';
import { JwtVerifier } from './jwt.js';
import { isTaskToken, type Caller, type TaskTokens } from './task-token.js';

const ANONYMOUS: AuthContext = { ownerId: ANONYMOUS_OWNER, operator: true };
const MIN_SECRET_BYTES = 32;

/** Finds out who sent a request: by task token, then the host's resolver, then API key, then JWT. */
export class Credentials {
  /** Whether any way to authenticate is set up. If not, every caller is one anonymous operator. */
  readonly configured: boolean;
  readonly #taskTokens: TaskTokens;
  readonly #resolver: AuthContextResolver | undefined;
  readonly #apiKeys: ApiKeys;
  readonly #jwt: JwtVerifier | undefined;

  constructor(settings: AuthSettings, taskTokens: TaskTokens, resolver: AuthContextResolver | undefined) {
    this.#taskTokens = taskTokens;
    this.#resolver = resolver;
    this.#apiKeys = new ApiKeys(settings);
    this.#jwt = settings.jwtSecret || settings.jwksUrl ? new JwtVerifier(settings) : undefined;
    this.configured = isConfigured(settings, resolver);
  }

  async identify(request: FastifyRequest): Promise<Caller> {
    const bearer = bearerOf(request);
    const inUrl = bearer === undefined ? urlTokenOf(request) : undefined;
    const token = bearer ?? inUrl;
    if (token !== undefined && isTaskToken(token)) return this.#taskTokens.verify(token);
    if (!this.configured) return ANONYMOUS;

    const resolved = this.#resolver && (await this.#resolver(request, bearer));
    if (resolved) return checked(resolved, this.#apiKeys);

    const owner = header(request, 'taskreel-owner');
    const key = bearer ?? header(request, 'x-api-key');
    const backend = key === undefined ? undefined : this.#apiKeys.find(key, owner);
    if (backend) return backend;

    if (bearer !== undefined && this.#jwt) {
      const user = await this.#jwt.verify(bearer);
      if (owner !== undefined) throw new HttpError('FORBIDDEN', 'Only an API key may act for another owner.');
      return user;
    }
    if (key !== undefined) throw unauthenticated('The credential is not accepted.');
    if (inUrl !== undefined) throw unauthenticated('Only a task token is accepted in a URL, since URLs get logged.');
    throw unauthenticated('The request has no credential. Send "Authorization: Bearer <token>".');
  }
}

function isConfigured(settings: AuthSettings, resolver: AuthContextResolver | undefined): boolean {
  const { jwtSecret, jwksUrl, apiKeys, operatorApiKeys } = settings;
  return Boolean(resolver ?? jwtSecret ?? jwksUrl ?? apiKeys[0] ?? operatorApiKeys[0]);
}

/** Needs no broker, so a gateway can refuse to start before it waits for one. */
export function assertAuthConfigured(
  settings: AuthSettings,
  dev: boolean | undefined,
  resolver: AuthContextResolver | undefined,
): void {
  if (isConfigured(settings, resolver) || dev || settings.insecureNoAuth) return;
  throw new SettingError(
    'The gateway has no way to authenticate callers: set --jwt-secret, --jwks-url or --api-keys, or pass --insecure-no-auth to let anyone in.',
  );
}

/** Settings that work, but protect less than their user probably thinks. */
export function weaknesses({ jwtSecret, jwksUrl, jwtAudience }: AuthSettings): string[] {
  const found: string[] = [];
  if (jwtSecret && Buffer.byteLength(jwtSecret) < MIN_SECRET_BYTES) {
    found.push(`--jwt-secret is shorter than ${MIN_SECRET_BYTES} bytes, so it can be guessed from any one token.`);
  }
  if (jwksUrl && !jwtAudience) {
    found.push('--jwks-url is set without --jwt-audience, so tokens issued for any other app are accepted.');
  }
  return found;
}

/** A browser cannot set a header on a WebSocket, so there the token may be a subprotocol, `bearer.<token>`. */
function bearerOf({ headers }: FastifyRequest): string | undefined {
  return (
    /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ??
    /(?:^|, *)bearer\.([^,\s]+)/.exec(headers['sec-websocket-protocol'] ?? '')?.[1]
  );
}

function urlTokenOf({ query }: FastifyRequest): string | undefined {
  const token = typeof query === 'object' && query !== null && 'access_token' in query ? query.access_token : undefined;
  return typeof token === 'string' ? token : undefined;
}

function header(request: FastifyRequest, name: string): string | undefined {
  return request.headers[name]?.toString();
}

function checked(caller: AuthContext, apiKeys: ApiKeys): AuthContext {
  const fault = ownerIdFault(caller.ownerId);
  if (fault) throw new TypeError(`The ownerId that the authContextResolver returned ${fault}.`);
  // A host may name its own keys in the same manner, so only the owners that are in use here are refused.
  if (caller.ownerId === CRON_OWNER || apiKeys.owns(caller.ownerId)) {
    throw unauthenticated(`The owner ${JSON.stringify(caller.ownerId)} is reserved.`);
  }
  if ((caller.expiresAt ?? Infinity) <= Date.now()) throw unauthenticated('The credential has expired.');
  return caller;
}
