import { SignJWT } from 'jose';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { goodClaims, signingKey, startKeyServer, type KeyServer } from '../../../test/auth/key-server.js';
import { JwtVerifier, type JwtSettings } from './jwt.js';

let provider: KeyServer;
beforeEach(async () => {
  provider = await startKeyServer();
  vi.useFakeTimers({ toFake: ['Date'] });
});
afterEach(async () => {
  vi.useRealTimers();
  await provider.stop();
});

const verifier = (settings: Partial<JwtSettings> = {}) =>
  new JwtVerifier({ ...provider.settings, jwtAlgorithms: [], ...settings });
const withSecret = (secret: string) =>
  new SignJWT(goodClaims()).setProtectedHeader({ alg: 'HS256', kid: provider.key.kid }).sign(Buffer.from(secret));
const refusal = (words: string) => ({ status: 401, message: expect.stringContaining(words) });

it.each([
  [{ iss: 'https://other.test' }, '"iss"'],
  [{ aud: 'another-app' }, '"aud"'],
  [{ aud: undefined }, '"aud"'],
  [{ nbf: 4e9 }, '"nbf"'],
  [{ exp: 1 }, 'expired'],
  [{ sub: undefined }, '"sub"'],
  [{ sub: '' }, '"sub"'],
  [{ sub: 'x'.repeat(256) }, '"sub"'],
])('refuses the claims %o and names the fault', async (claims, words) => {
  await expect(verifier().verify(await provider.key.sign(claims))).rejects.toMatchObject(refusal(words));
});

it.each([
  [{ scope: 'read taskreel:operator' }, true],
  [{ scp: ['taskreel:operator'] }, true],
  [{ scope: 'taskreel:operators not-taskreel:operator' }, false],
  [{ operator: true }, false],
])('takes the claims %o for an operator: %s', async (claims, operator) => {
  expect(await verifier().verify(await provider.key.sign(claims))).toMatchObject({ ownerId: 'alice', operator });
});

it('verifies each kind of token with its own kind of key only', async () => {
  const publicKey = JSON.stringify(provider.key.jwk);
  await expect(verifier().verify(await withSecret(publicKey))).rejects.toMatchObject(refusal('algorithm'));
  const both = verifier({ jwtSecret: 'shared' });
  await expect(both.verify(await withSecret(publicKey))).rejects.toMatchObject(refusal('signature'));
  for (const token of [await withSecret('shared'), await provider.key.sign()]) {
    expect((await both.verify(token)).ownerId).toBe('alice');
  }
});

it('holds tokens to the algorithms named, and refuses to name one that it cannot verify', async () => {
  const token = await provider.key.sign();
  await expect(verifier({ jwtAlgorithms: ['RS256'] }).verify(token)).rejects.toMatchObject(refusal('algorithm'));
  expect((await verifier({ jwtAlgorithms: ['es256'] }).verify(token)).ownerId).toBe('alice');
  for (const name of ['none', 'HS256']) expect(() => verifier({ jwtAlgorithms: [name] })).toThrow('--jwt-algorithms');
});

it('verifies a token once, yet refuses it the moment it expires', async () => {
  const [jwt, token] = [verifier(), await provider.key.sign({ exp: Math.floor(Date.now() / 1000) + 5 })];
  expect(await jwt.verify(token)).toBe(await jwt.verify(token));
  vi.advanceTimersByTime(5000);
  await expect(jwt.verify(token)).rejects.toMatchObject(refusal('expired'));
});

it('follows a rotation of keys, and is not made to fetch them by every unknown key id', async () => {
  const [jwt, next, old] = [verifier(), await signingKey('EdDSA'), await provider.key.sign()];
  await jwt.verify(old);
  await expect(jwt.verify(await next.sign())).rejects.toMatchObject({ status: 401 });
  expect(provider.state.fetches).toBe(1);

  provider.state.keys = [next.jwk];
  vi.advanceTimersByTime(61_000);
  expect((await jwt.verify(await next.sign())).ownerId).toBe('alice');
  await expect(jwt.verify(old)).rejects.toMatchObject({ status: 401 });
});

it('answers 503, not 401, while the keys cannot be fetched', async () => {
  const [jwt, token] = [verifier(), await provider.key.sign()];
  provider.state.status = 500;
  await expect(jwt.verify(token)).rejects.toMatchObject({ status: 503 });
  provider.state.status = 200;
  expect((await jwt.verify(token)).ownerId).toBe('alice');
});
