import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { inBench } from '../paths.js';
import { startPostgres } from './postgres.js';
import type { Setup, StepSystem } from './system.js';

export async function startDbos(setup: Setup): Promise<StepSystem> {
  const { group } = setup;
  const [port, http] = [await startPostgres(setup), new Http(await freePort())];
  group.start('service', process.execPath, [
    inBench('dist/dbos-service.js'),
    String(http.port),
    `postgresql://bench@127.0.0.1:${port}/postgres`,
  ]);
  const count = (from: number, steps: number): Promise<unknown> => http.json('/count', { from, steps });
  await group.until('a first task', () => count(0, 1), 100);
  return { count };
}
