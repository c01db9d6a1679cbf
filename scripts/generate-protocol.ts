// Rewrites protocol/generated from the zod schemas.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generatedFiles } from '../protocol/generated-files.js';

const folder = 'protocol/generated';
rmSync(folder, { recursive: true, force: true });
for (const [path, value] of generatedFiles()) {
  mkdirSync(dirname(join(folder, path)), { recursive: true });
  writeFileSync(join(folder, path), JSON.stringify(value));
}
