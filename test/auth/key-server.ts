import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { exportJWK, generateKeyPair, SignJWT, type JWTPayload } from 'jose';

export const ISSUER = 'https://issuer.test';
export const AUDIENCE = 'taskreel-tests';

export const goodClaims = (): JWTPayload => ({
  sub: 'alice',
  iss: ISSUER,
  aud: AUDIENCE,
  exp: Math.floor(Date.now() / 1000) + 3600,
});

export async function signingKey(alg = 'ES256', kid: string = randomUUID()) {
  const { publicKey, privateKey } = await generateKeyPair(alg);
  return {
    kid,
    jwk: { ...(await exportJWK(publicKey)), kid, alg },
    sign: (claims: JWTPayload = {}) =>
      new SignJWT({ ...goodClaims(), ...claims }).setProtectedHeader({ alg, kid }).sign(privateKey),
  };
}

/** An identity provider's JWKS on loopback. */
export async function startKeyServer() {
  const key = await signingKey();
  const state = { keys: [key.jwk], status: 200, fetches: 0 };
  const server = createServer((_request, response) => {
    state.fetches++;
    response.writeHead(state.status, { connection: 'close' }).end(JSON.stringify({ keys: state.keys }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const jwksUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}/jwks.json`;
  return {
    key,
    state,
    settings: { jwksUrl, jwtSecret: undefined, jwtIssuer: ISSUER, jwtAudience: AUDIENCE },
    stop: () => once(server.close(), 'close'),
  };
}

export type KeyServer = Awaited<ReturnType<typeof startKeyServer>>;
