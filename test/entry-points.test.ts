import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { entryPoints } from '../scripts/entry-points.mjs';

it.each(['.', 'libs/client'])('offers every entry point of %s to CommonJS too', (folder) => {
  const { name, exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const wanted = entryPoints(folder).map((entry) => [
    entry.name.replace(name, '.'),
    { require: `${entry.stub}.cjs`, default: entry.file },
  ]);
  expect(exports).toEqual({ ...Object.fromEntries(wanted), './package.json': './package.json' });
});
