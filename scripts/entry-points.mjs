// A package's entry points are ES modules, listed in its `exports`. This adds what two kinds of TypeScript project need:
// one that resolves modules the old way and ignores `exports`, and one in CommonJS, which may not import an ES module.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';

/**
 * @param {string} folder The folder of a package.json.
 * @returns {{ name: string, file: string, stub: string }[]} `stub` has no ending, and is where `typesVersions` looks.
 */
export function entryPoints(folder) {
  /** @type {{ name: string, exports: Record<string, string | { default: string }> }} */
  const { name, exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  return Object.entries(exports)
    .map(([subpath, target]) => ({
      name: name + subpath.slice(1),
      file: typeof target === 'string' ? target : target.default,
      stub: `./dist/entries/${subpath.slice(2) || 'index'}`,
    }))
    .filter(({ file }) => file.endsWith('.js'));
}

/** @param {string} folder */
export function writeEntryStubs(folder) {
  for (const { file, stub } of entryPoints(folder)) {
    const target = posix.relative(posix.dirname(stub), file);
    const path = join(folder, stub);
    const types = `export * from '${target}';\n`;
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(`${path}.d.ts`, types);
    writeFileSync(`${path}.d.cts`, `// @ts-ignore Node can require an ES module, though "node16" denies it.\n${types}`);
    writeFileSync(`${path}.cjs`, `module.exports = require('${target}');\n`);
  }
}
