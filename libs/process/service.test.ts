import { expect, it, vi } from 'vitest';
import { freePort } from '../../test/support/free-port.js';
import { createLogger } from './logger.js';
import { startService } from './service.js';
import { commonSettings } from './settings/common.js';

it('is alive but not ready while it starts, ready after, and stops once', async () => {
  const healthPort = await freePort();
  const statuses = () =>
    Promise.all(
      ['health', 'ready'].map(async (path) => (await fetch(`http://127.0.0.1:${healthPort}/${path}`)).status),
    );
  const stop = vi.fn(async () => undefined);
  const checks = { broker: 'ok' };

  const service = await startService('worker', commonSettings, { healthPort }, async () => {
    expect(await statuses()).toEqual([200, 503]);
    return { ready: async () => ({ ready: checks.broker === 'ok', checks }), stop };
  });
  expect(await statuses()).toEqual([200, 200]);
  checks.broker = 'unreachable';
  expect(await statuses()).toEqual([200, 503]);

  await Promise.all([service.stop(), service.stop()]);
  expect(stop).toHaveBeenCalledOnce();
  await expect(statuses()).rejects.toThrow();
});

it('keeps credentials out of the log, wherever they stand in a line', () => {
  const lines: string[] = [];
  const logger = createLogger({ destination: { write: (line) => lines.push(line) } });
  logger.error(
    { token: 'SECRET', url: '/stream?access_token=SECRET&a=1', err: new Error('sent Bearer SECRET-SECRET') },
    'nats://user:SECRET@host refused eyJhbGci.SECRET.SECRET at /callbacks/SECRET/succeed',
  );
  expect(lines.join()).not.toContain('SECRET');
  expect(JSON.parse(lines[0]!)).toMatchObject({ level: 'error', url: '/stream?access_token=[redacted]&a=1' });
});
