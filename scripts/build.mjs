// Turns each source file into one file in dist/, and bundles the console's page. Type declarations come from tsc,
// in `npm run build`.
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { writeEntryStubs } from './entry-points.mjs';

const page = 'console';

const sources = ['protocol', 'libs', 'services', 'cli']
  .filter((folder) => existsSync(folder))
  .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((file) => join(folder, file)))
  .filter((file) => /\.tsx?$/.test(file) && !/\.(test|d)\.tsx?$|node_modules|[\\/]dist[\\/]/.test(file));

const common = /** @type {const} */ ({ format: 'esm', target: 'es2023', logLevel: 'error', write: false });
const results = await Promise.all([
  build({ ...common, entryPoints: sources, outdir: 'dist', outbase: '.' }),
  build({
    ...common,
    entryPoints: ['main.tsx', 'style.css', 'icon.svg'].map((file) => join(page, file)),
    outdir: 'dist/console',
    bundle: true,
    minify: true,
    loader: { '.svg': 'copy' },
  }),
]);
for (const { path, contents } of results.flatMap(({ outputFiles }) => outputFiles)) {
  // Another suite may be starting a service from dist/, and would read a half-written file.
  if (existsSync(path) && readFileSync(path).equals(contents)) continue;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, contents);
}
writeEntryStubs('.');
if (existsSync('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755);
