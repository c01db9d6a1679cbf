import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname, relative, resolve } from 'node:path';
import { createJiti } from 'jiti';
import { CommandError, codeOf, messageOf, usageError } from '../command-error.js';
import { importedFiles, isFile } from './imported-files.js';
import { ownPackage } from '../own-package.js';
import { decodeText } from '../text-decoding.js';

const EXTENSIONS = ['.ts', '.mts', '.js', '.mjs'];

const requireOwn = createRequire(import.meta.url);

function resolveFrom(file: string, specifier: string): string | undefined {
  try {
    return createRequire(file).resolve(specifier);
  } catch {
    return undefined;
  }
}

/** The running copy of the package, so that a module needs no install and never meets a second copy's classes. */
function providedModules(file: string): Record<string, unknown> {
  const specifiers = Object.keys(ownPackage.exports).map((subpath) => `taskreel${subpath.slice(1)}`);
  if (!resolveFrom(file, 'zod')) specifiers.push('zod');
  const modules = {};
  for (const specifier of specifiers) {
    Object.defineProperty(modules, specifier, { enumerable: true, get: (): unknown => requireOwn(specifier) });
  }
  return modules;
}

/** The cause in one line, with the place in the user's code if the error has one. */
function describeFailure(error: unknown): string {
  const [first = '', ...rest] = messageOf(error).split('\n');
  const reason = first.replace(/^ParseError: /, '').replace(/[\s.]+$/, '');
  const trace = codeOf(error) === 'MODULE_NOT_FOUND' ? rest : [...rest, ...String(Object(error).stack).split('\n')];
  const place = trace
    .map((line) => /(?:file:\/\/)?((?:[A-Z]:)?[\\/][^():]*\.[cm]?[jt]sx?(?::\d+)?)/.exec(line)?.[1])
    .find((path) => path && !path.includes('node_modules') && !path.startsWith(resolve(ownPackage.folder, 'dist')));
  return place ? `${reason} (${relative('.', place)})` : reason;
}

/** The loader reads what a module imports as UTF-8, and would replace other bytes in silence. */
function checkImports(file: string): void {
  for (const imported of importedFiles(file)) {
    if (imported === file || !isFile(imported) || !/\.([cm]?[jt]sx?|json)$/i.test(imported)) continue;
    if (!isUtf8(readFileSync(imported))) throw usageError(`${relative('.', imported)} is not UTF-8; save it as UTF-8.`);
  }
}

/** Loads a user's TypeScript or JavaScript file and gives its exports. */
export async function loadModule(path: string): Promise<Record<string, unknown>> {
  const file = resolve(path);
  if (!existsSync(file)) throw usageError(`There is no module at ${file}.`);
  if (!isFile(file) || !EXTENSIONS.includes(extname(file).toLowerCase())) {
    throw usageError(`${path} is not a module; name a file that ends in ${EXTENSIONS.join(', ')}.`);
  }
  checkImports(file);
  const bytes = readFileSync(file);
  const source = decodeText(bytes, path);
  const jiti = createJiti(file, { virtualModules: providedModules(file), interopDefault: true, tsconfigPaths: true });
  // Node itself loads plain JavaScript, unless it would misread the file or find another copy of the package.
  const forceTranspile =
    source !== bytes.toString() || resolveFrom(file, 'taskreel') !== requireOwn.resolve('taskreel') || undefined;
  try {
    const ext = extname(file).toLowerCase();
    return Object(await jiti.evalModule(source, { filename: file, ext, async: true, forceTranspile }));
  } catch (cause) {
    throw new CommandError(`${path} failed to load: ${describeFailure(cause)}.`, { cause });
  }
}
