import { jwtVerify, SignJWT } from 'jose';
import type { AuthContext } from './auth-context.js';
import { tokenRefusal } from './jwt.js';

const PREFIX = 'trt_';

/** A caller as the gateway knows it. */
export interface Caller extends AuthContext {
  /** Set by a task token: the one task that this caller may read. */
  readonly onlyTask?: { id: string; life?: string };
}

/**
 * A deleted task's id can be used again, so a token also names the life. Tokens from the release that stored format 1
 * name none, and have all expired an hour after the upgrade.
 */
export function isTokenFor(
  { id, life }: NonNullable<Caller['onlyTask']>,
  task: { id: string; life?: string },
): boolean {
  return id === task.id && (life === undefined || life === task.life);
}

export function isTaskToken(token: string): boolean {
  return token.startsWith(PREFIX);
}

/** Short-lived permission to read one task. The key lives in the broker, so every gateway honours every token. */
export class TaskTokens {
  readonly #loadKey: () => Promise<Uint8Array>;
  #key: Promise<Uint8Array> | undefined;

  constructor(loadKey: () => Promise<Uint8Array>) {
    this.#loadKey = loadKey;
  }

  /** The token never outlives the credential that asked for it. */
  async issue(
    caller: AuthContext,
    task: { id: string; life: string },
    ttlSeconds: number,
  ): Promise<{ token: string; expiresAt: number }> {
    const wanted = Math.ceil(Date.now() / 1000) + ttlSeconds;
    const expiry = Math.min(wanted, Math.floor((caller.expiresAt ?? Infinity) / 1000));
    const signed = await new SignJWT({ task: task.id, life: task.life })
      .setProtectedHeader({ alg: 'HS256' })
      .setSubject(caller.ownerId)
      .setExpirationTime(expiry)
      .sign(await this.#signingKey());
    return { token: PREFIX + signed, expiresAt: expiry * 1000 };
  }

  async verify(token: string): Promise<Caller> {
    const key = await this.#signingKey();
    const { payload } = await jwtVerify<{ sub: string; exp: number; task: string; life?: string }>(
      token.slice(PREFIX.length),
      key,
      {
        algorithms: ['HS256'],
        requiredClaims: ['sub', 'exp', 'task'],
      },
    ).catch((error: unknown) => {
      throw tokenRefusal(error);
    });
    return { ownerId: payload.sub, expiresAt: payload.exp * 1000, onlyTask: { id: payload.task, life: payload.life } };
  }

  #signingKey(): Promise<Uint8Array> {
    return (this.#key ??= this.#loadKey().catch((error: unknown) => {
      this.#key = undefined;
      throw error;
    }));
  }
}
