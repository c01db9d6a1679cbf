import { createRemoteJWKSet, errors, jwtVerify, type JWTPayload, type JWTVerifyGetKey } from 'jose';
import { LruMap } from 'toad-cache';
import { SettingError, type AuthSettings } from '../../../libs/process/index.js';
import { HttpError } from '../http-error.js';
import {
  ANONYMOUS_OWNER,
  ownerIdFault,
  reservedOwnerFault,
  unauthenticated,
  type AuthContext,
} from './auth-context.js';

export const OPERATOR_SCOPE = 'taskreel:operator';

const EXPIRED = 'The token has expired.';
const SECRET_ALGORITHMS = ['HS256', 'HS384', 'HS512'];
const JWKS_ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => family + bits)),
  'EdDSA',
  'Ed25519',
];
const CACHED_TOKENS = 10_000;
/** With the key set's own age, this bounds how long a token outlives a withdrawn key. */
const CACHE_MS = 60_000;
const JWKS_MAX_AGE_MS = 300_000;
const JWKS_COOLDOWN_MS = 5_000;
/** For `nbf` alone: an issuer's clock may run ahead of ours. */
const CLOCK_TOLERANCE_SECONDS = 30;

export type JwtSettings = Pick<AuthSettings, 'jwtSecret' | 'jwksUrl' | 'jwtIssuer' | 'jwtAudience' | 'jwtAlgorithms'>;

/** Verifies bearer JWTs. A signature is checked once a minute at most, as it costs more than the rest of a request. */
export class JwtVerifier {
  readonly #settings: JwtSettings;
  readonly #algorithms: string[];
  readonly #key: JWTVerifyGetKey;
  readonly #verified = new LruMap<AuthContext>(CACHED_TOKENS, CACHE_MS);

  constructor(settings: JwtSettings) {
    this.#settings = settings;
    this.#algorithms = allowedAlgorithms(settings);
    const secret = new TextEncoder().encode(settings.jwtSecret);
    const keySet = settings.jwksUrl ? remoteKeys(settings.jwksUrl) : undefined;
    // jose has checked the algorithm by now, so an HS token gets here only if there is a secret.
    this.#key = (header, token) => (keySet && !header.alg.startsWith('HS') ? keySet(header, token) : secret);
  }

  async verify(token: string): Promise<AuthContext> {
    const caller = this.#verified.get(token) ?? (await this.#check(token));
    if (caller.expiresAt !== undefined && caller.expiresAt <= Date.now()) throw unauthenticated(EXPIRED);
    return caller;
  }

  async #check(token: string): Promise<AuthContext> {
    const { payload } = await jwtVerify(token, this.#key, {
      algorithms: this.#algorithms,
      issuer: this.#settings.jwtIssuer,
      audience: this.#settings.jwtAudience,
      clockTolerance: CLOCK_TOLERANCE_SECONDS,
    }).catch((error: unknown) => {
      throw error instanceof HttpError ? error : tokenRefusal(error);
    });
    const fault = ownerIdFault(payload.sub) ?? subjectFault(payload.sub ?? '');
    if (fault || !payload.sub) throw unauthenticated(`The token's "sub" claim names the owner, and ${fault}.`);
    const caller: AuthContext = {
      ownerId: payload.sub,
      operator: scopesOf(payload).includes(OPERATOR_SCOPE),
      expiresAt: payload.exp === undefined ? undefined : payload.exp * 1000,
      claims: payload,
    };
    this.#verified.set(token, caller);
    return caller;
  }
}

function subjectFault(subject: string): string | undefined {
  return subject === ANONYMOUS_OWNER ? `must not be "${subject}", which is reserved` : reservedOwnerFault(subject);
}

function allowedAlgorithms({ jwtSecret, jwksUrl, jwtAlgorithms = [] }: JwtSettings): string[] {
  const usable = [...(jwtSecret ? SECRET_ALGORITHMS : []), ...(jwksUrl ? JWKS_ALGORITHMS : [])];
  if (jwtAlgorithms.length === 0) return usable;
  return jwtAlgorithms.map((name) => {
    const known = usable.find((algorithm) => algorithm.toLowerCase() === name.toLowerCase());
    if (known) return known;
    throw new SettingError(
      `--jwt-algorithms names "${name}", but the keys given can only verify ${usable.join(', ')}.`,
    );
  });
}

/** A key set that cannot be fetched is our fault, not the caller's: a 401 would sign every user out. */
function remoteKeys(url: string): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(new URL(url), { cacheMaxAge: JWKS_MAX_AGE_MS, cooldownDuration: JWKS_COOLDOWN_MS });
  return (header, token) =>
    keys(header, token).catch((cause: unknown) => {
      if (cause instanceof errors.JWKSNoMatchingKey || cause instanceof errors.JWKSMultipleMatchingKeys) throw cause;
      throw new HttpError('SERVICE_UNAVAILABLE', 'The keys that verify tokens could not be fetched.', { cause });
    });
}

/** Providers differ: `scope` or `scp`, as one spaced string or a list. */
function scopesOf({ scope, scp }: JWTPayload): unknown[] {
  return [scope, scp].flatMap((claim) => (typeof claim === 'string' ? claim.split(' ') : claim));
}

export function tokenRefusal(error: unknown): HttpError {
  if (error instanceof errors.JWTExpired) return unauthenticated(EXPIRED);
  if (error instanceof errors.JWTClaimValidationFailed) {
    return unauthenticated(`The token's "${error.claim}" claim is missing or not accepted.`);
  }
  if (error instanceof errors.JOSEAlgNotAllowed) return unauthenticated("The token's algorithm is not accepted.");
  if (error instanceof errors.JWSInvalid) return unauthenticated('The token is neither a JWT nor a known API key.');
  return unauthenticated("The token's signature could not be verified.");
}
