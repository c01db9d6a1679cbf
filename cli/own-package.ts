import { createRequire } from 'node:module';
import { dirname } from 'node:path';

interface Manifest {
  version: string;
  dependencies: Record<string, string>;
  devDependencies: Record<string, string>;
}

const require = createRequire(import.meta.url);
const manifestFile = require.resolve('taskreel/package.json');

export const ownPackage = { ...(require(manifestFile) as Manifest), folder: dirname(manifestFile) };
