import { expect, it } from 'vitest';
import { safeText, withoutCredentials } from './safe-text.js';

it.each([
  'includes credentials: http://user:SECRET@host/',
  'postgres://user:a@SECRET/b@db:5432/app',
  'redis://:SECRET@cache',
  'https://SECRET@example.com/repo.git',
  'GET https://example.com/v1?key=SECRET&q=1',
  'https://example.com/file?X-Amz-Signature=SECRET',
  "{ headers: { authorization: 'Bearer SECRET' } }",
  '{"client_secret":"a SECRET","id":1}',
  '"{\\"password\\":\\"SECRET\\"}"',
  'Authorization: Basic SECRET',
  'authorization: bearer SECRET',
  'Cookie: a=1; session=SECRET',
  'X-Api-Key: SECRET1',
  'Server=db;Password=SECRET;',
  'sent Bearer SECRET',
  'Incorrect API key provided: sk-proj-SECRET****abcd.',
  'eyJhbGciOiJIUzI1NiJ9.SECRET.c2ln',
  '-----BEGIN RSA PRIVATE KEY-----\nSECRET\n-----END RSA PRIVATE KEY-----',
])('hides the credential in %j, and changes nothing the second time', (text) => {
  const hidden = withoutCredentials(text);
  expect(hidden).not.toContain('SECRET');
  expect(withoutCredentials(hidden)).toBe(hidden);
});

it.each([
  'The input is not valid: password: Too small',
  'Invalid token: expired',
  'A Bearer token is required',
  'Basic authentication failed',
  'http://localhost:8080/users/a@example.com',
  'at run (file:///app/node_modules/@scope/callbacks/mail/index.js:3:9)',
  'The task-management-dashboard is risk_assessment_pending',
])('leaves %j alone', (text) => {
  expect(withoutCredentials(text)).toBe(text);
});

it('cuts neither a character nor a password in two', () => {
  expect(safeText('a😀', 2)).toBe('a\ufffd…');
  expect(safeText('http://user:SECRET@host', 15)).not.toContain('SEC');
});
