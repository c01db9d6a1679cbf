import Module, { createRequire, isBuiltin } from 'node:module';
import { dirname, extname, join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isModuleNamespaceObject } from 'node:util/types';
import { messageOf } from '../command-error.js';
import { ownPackage } from '../own-package.js';
import { Compiler } from './compiler.js';
import { CODE_EXTENSIONS, isInstalled, isTypeScript, Project, type ImportKind } from './project.js';
import { readSource, SourceError, sources } from './sources.js';

// Runs the user's files one by one, each under its own name, and leaves installed packages to Node. They are kept in
// Node's `require.cache`, so that a package which loads one of them by path, as an ORM loads its entities, gets the
// same classes as the tasks.

/** `_compile` is the only way to run a script so that Node applies its source map. Every TypeScript loader uses it. */
type ScriptHolder = Module & { _compile(script: string, filename: string): void };

/** A file that has begun to run and may be waiting for an import. */
interface Loading {
  done: Promise<unknown>;
  waitsFor?: string;
}

/** Wrapped, because `await` would take a module that exports `then` for a promise. */
interface Imported {
  namespace: unknown;
}

const nodeRequire = createRequire(import.meta.url);
const project = new Project();
const compiler = new Compiler(project);
const loading = new Map<string, Loading>();
/** Node forgets a script's source map once the module that compiled it is collected. */
const scriptHolders = new Map<string, ScriptHolder>();
/** Files that were written with `import` and `export`. */
const esModules = new Set<string>();

/** It only makes a bundler refuse to build for the browser, and throws anywhere else. */
const SERVER_ONLY = 'server-only';

const inPackage = (specifier: string, name: string): boolean => specifier === name || specifier.startsWith(`${name}/`);

/** A path, or the name of a built-in module. */
function locate(specifier: string, importer: string, kind: ImportKind): string {
  if (isBuiltin(specifier) || specifier === SERVER_ONLY) return specifier;
  // The running copy, so that a module needs no install and never meets a second copy's classes.
  if (inPackage(specifier, 'taskreel')) return fileURLToPath(import.meta.resolve(specifier));
  const request = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
  let found = project.resolve(request, importer, kind);
  if (!found && inPackage(specifier, 'zod'))
    return project.resolve(specifier, fileURLToPath(import.meta.url), kind) ?? specifier;
  if (!found) {
    project.forgetMissingFiles();
    found = project.resolve(request, importer, kind);
  }
  if (found) return found;
  sources.emit('used', { specifier: request, importer });
  throw new SourceError(`Cannot find module '${specifier}'`, { file: importer }, 'MODULE_NOT_FOUND');
}

function isUserFile(id: string): boolean {
  if (isBuiltin(id) || id === SERVER_ONLY || id.startsWith(join(ownPackage.folder, 'dist', sep))) return false;
  // A workspace package that was copied into node_modules may hold only its sources.
  return isTypeScript(id) || !(isInstalled(id) || id.endsWith('.node'));
}

/** What `import * as` gives for a module's exports. A CommonJS module is also its own default. */
function namespaceOf(exports: unknown, id: string, importer: string): unknown {
  if (isModuleNamespaceObject(exports)) return exports;
  if (Object(exports) !== exports) return { default: exports };
  const object = exports as { __esModule?: unknown; default?: unknown };
  if (object.__esModule && esModules.has(id)) return exports;
  // Node ignores the flag that compilers leave on their output, while bundlers and tsc's CommonJS follow it.
  if (object.__esModule && 'default' in object && !followsNode(importer)) return exports;
  if (Object.isFrozen(object)) return { ...object, default: exports };
  // A proxy keeps a function callable, which `import * as dayjs` relies on without esModuleInterop.
  return new Proxy(object, { get: (target, key): unknown => (key === 'default' ? target : Reflect.get(target, key)) });
}

function followsNode(file: string): boolean {
  const format = project.configOf(file)?.config.compilerOptions?.module ?? '';
  return project.isDeclaredModule(file) && (!isTypeScript(file) || /^node/i.test(format));
}

function requireFile(id: string): unknown {
  if (id === SERVER_ONLY) return {};
  if (!isUserFile(id)) return nodeRequire(id);
  const known = nodeRequire.cache[id];
  if (known) return known.exports;
  const module = register(id);
  try {
    run(module, false);
  } catch (error) {
    Reflect.deleteProperty(nodeRequire.cache, id);
    throw error;
  }
  module.loaded = true;
  return module.exports;
}

function isWaitingFor(file: string | undefined, awaited: string): boolean {
  return file !== undefined && (file === awaited || isWaitingFor(loading.get(file)?.waitsFor, awaited));
}

/** `waiter` is the file that cannot go on until this one has run. */
async function importFile(id: string, importer: string, waiter?: Loading): Promise<Imported> {
  if (!isUserFile(id)) {
    const isModule = !isBuiltin(id) && id !== SERVER_ONLY && project.isDeclaredModule(id);
    return { namespace: namespaceOf(isModule ? await import(pathToFileURL(id).href) : requireFile(id), id, importer) };
  }
  const module = nodeRequire.cache[id] ?? start(id);
  // In a circle of imports, the file that closes it goes on with what has been exported so far.
  if (!waiter || !isWaitingFor(id, importer)) {
    if (waiter) waiter.waitsFor = id;
    await loading.get(id)?.done;
    if (waiter) waiter.waitsFor = undefined;
  }
  return { namespace: namespaceOf(module.exports, id, importer) };
}

function start(file: string): Module {
  const module = register(file);
  // It runs a moment later, by when its importer is known to be waiting for it.
  const done = Promise.resolve()
    .then(() => run(module, true))
    .then(
      () => (module.loaded = true),
      (error: unknown) => {
        Reflect.deleteProperty(nodeRequire.cache, file);
        throw error;
      },
    )
    .finally(() => loading.delete(file));
  loading.set(file, { done });
  return module;
}

function register(file: string): Module {
  // With a parent, the file does not take itself for the program's main module.
  const module = Object.assign(new Module(file, new Module('taskreel')), { filename: file });
  return (nodeRequire.cache[file] = module);
}

function readJson(file: string): unknown {
  const text = readSource(file);
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new SourceError(messageOf(error), { file });
  }
}

function run(module: Module, mayWait: boolean): unknown {
  const file = module.filename;
  const extension = extname(file).toLowerCase();
  if (extension === '.json') return void (module.exports = readJson(file));
  if (extension && !CODE_EXTENSIONS.includes(extension)) {
    throw new SourceError(`Only code and JSON can be imported; read a ${extension} file with node:fs`, { file });
  }
  const { script, isModule } = compiler.compile(file, mayWait);
  if (isModule) esModules.add(file);
  const holder = Object.assign(new Module(file), { filename: file }) as ScriptHolder;
  scriptHolders.set(file, holder);
  holder._compile(script, file);

  const kind = project.compilesToCommonJs(file) ? 'require' : 'import';
  const native = createRequire(file);
  const resolve = (specifier: string, options?: { paths?: string[] }): string =>
    options ? native.resolve(specifier, options) : locate(specifier, file, 'require');
  const require = Object.assign((specifier: string) => requireFile(locate(specifier, file, 'require')), native, {
    resolve: Object.assign(resolve, { paths: native.resolve.paths }),
  });
  const meta = {
    url: pathToFileURL(file).href,
    filename: file,
    dirname: dirname(file),
    env: process.env,
    resolve(specifier: string): string {
      if (specifier.startsWith('.')) return new URL(specifier, meta.url).href;
      const id = locate(specifier, file, 'import');
      return isBuiltin(id) ? id.replace(/^(node:)?/, 'node:') : pathToFileURL(id).href;
    },
  };
  const importStatic = (specifier: string): Imported | Promise<Imported> => {
    const id = locate(specifier, file, kind);
    return mayWait ? importFile(id, file, loading.get(file)) : { namespace: namespaceOf(requireFile(id), id, file) };
  };
  const importDynamic = async (specifier: string | URL): Promise<unknown> =>
    String(specifier).startsWith('data:')
      ? import(String(specifier))
      : (await importFile(locate(String(specifier), file, 'import'), file)).namespace;

  const { exports } = module;
  return holder.exports.call(exports, exports, require, module, file, dirname(file), meta, importStatic, importDynamic);
}

/** Runs a user's file, and what it imports, and gives its exports. */
export async function runModule(file: string): Promise<Record<string, unknown>> {
  process.setSourceMapsEnabled(true);
  for (const extension of ['.ts', '.tsx', '.cts']) nodeRequire.extensions[extension] = (module) => run(module, false);
  try {
    const { namespace } = await importFile(file, file);
    const exports: Record<string, unknown> = Object(namespace);
    return exports.__esModule ? { ...exports } : { ...exports, default: exports.default };
  } finally {
    await compiler.rest();
  }
}
