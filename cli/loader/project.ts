import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { createFilesMatcher, createPathsMatcher, parseTsconfig, type TsConfigResult } from 'get-tsconfig';
import { ResolverFactory } from 'oxc-resolver';
import { messageOf } from '../command-error.js';
import { noteSource, SourceError } from './sources.js';

export type ImportKind = 'import' | 'require';

export interface Config extends TsConfigResult {
  /** The paths that `paths` and `baseUrl` give for a specifier. */
  aliases(specifier: string): string[];
  includes(file: string): boolean;
}

const TYPESCRIPT = ['.ts', '.tsx', '.mts', '.cts'];
const JAVASCRIPT = ['.js', '.jsx', '.mjs', '.cjs'];
export const CODE_EXTENSIONS = [...TYPESCRIPT, ...JAVASCRIPT];

export const isTypeScript = (file: string): boolean => /\.([cm]?ts|tsx)$/i.test(file);
export const isInstalled = (file: string): boolean => file.includes(`${sep}node_modules${sep}`);

/** What Node's own --conditions flags ask for. */
function nodeConditions(): string[] {
  const flags = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  return [...flags.matchAll(/(?:^|\s)(?:--conditions[= ]|-C )(\S+)/g)].flatMap(([, name]) => name ?? []);
}

/** The user's files as their tsconfigs describe them. It remembers what it has seen on disk. */
export class Project {
  readonly #base = new ResolverFactory({ moduleType: true });
  readonly #resolvers = new Map<string, ResolverFactory>();
  readonly #configs = new Map<string, Config>();
  readonly #nearest = new Map<string, Config | undefined>();

  /** The nearest tsconfig.json or jsconfig.json, or the one among its `references` that includes the file. */
  configOf(file: string): Config | undefined {
    const nearest = this.#nearestConfig(dirname(file));
    if (!nearest?.config.references || nearest.includes(file)) return nearest;
    const referenced = nearest.config.references
      .map(({ path }) => resolve(dirname(nearest.path), path))
      .map((path) => (path.endsWith('.json') ? path : join(path, 'tsconfig.json')))
      .filter((path) => existsSync(path))
      .map((path) => this.#readConfig(path));
    return referenced.find((config) => config.includes(file)) ?? nearest;
  }

  /** Whether Node takes the file for an ES module by its ending or its package's `type`. */
  isDeclaredModule(file: string): boolean {
    return this.#base.sync(dirname(file), file).moduleType === 'module';
  }

  /** Whether tsc would turn the file's imports into `require` calls. */
  compilesToCommonJs(file: string): boolean {
    if (!isTypeScript(file) || /\.[cm]ts$/i.test(file)) return /\.cts$/i.test(file);
    const format = this.configOf(file)?.config.compilerOptions?.module?.toLowerCase() ?? '';
    return format.startsWith('node') ? !this.isDeclaredModule(file) : format === 'commonjs';
  }

  /** The real path of the file that `specifier` names in `importer`. */
  resolve(specifier: string, importer: string, kind: ImportKind): string | undefined {
    const config = this.configOf(importer);
    const isPath = specifier.startsWith('.') || isAbsolute(specifier);
    const requests = [...(isPath ? [] : (config?.aliases(specifier) ?? [])), specifier];
    const custom = config?.config.compilerOptions?.customConditions ?? [];
    // A package that offers only the other kind of entry point still loads, since Node can run either.
    const kinds = kind === 'import' ? ['import', 'require'] : ['require', 'import'];
    for (const request of requests) {
      for (const condition of kinds) {
        const find = (typeScriptFirst: boolean): string | undefined =>
          this.#resolver([condition, ...custom], typeScriptFirst).sync(dirname(importer), request).path;
        const found = find(false);
        // As under tsc, a source wins over compiled output that lies beside it, but not inside an installed package.
        if (found) return isTypeScript(importer) && !isInstalled(found) ? find(true) : found;
      }
    }
    try {
      // Node also looks in NODE_PATH and the global folders, and Yarn's Plug'n'Play answers here.
      return createRequire(importer).resolve(specifier);
    } catch {
      return undefined;
    }
  }

  /** For a file that appeared after it was first looked for. */
  forgetMissingFiles(): void {
    this.#base.clearCache();
  }

  #resolver(conditions: string[], typeScriptFirst: boolean): ResolverFactory {
    const key = String([typeScriptFirst, ...conditions]);
    const order = (typeScript: string[], javaScript: string[]): string[] =>
      typeScriptFirst ? [...typeScript, ...javaScript] : [...javaScript, ...typeScript];
    const resolver =
      this.#resolvers.get(key) ??
      this.#base.cloneWithOptions({
        conditionNames: ['node', 'module-sync', ...conditions, ...nodeConditions()],
        extensions: [...order(TYPESCRIPT, JAVASCRIPT), '.json', '.node'],
        extensionAlias: {
          '.js': order(['.ts', '.tsx'], ['.js', '.jsx']),
          '.jsx': order(['.tsx'], ['.jsx']),
          '.mjs': order(['.mts'], ['.mjs']),
          '.cjs': order(['.cts'], ['.cjs']),
        },
      });
    this.#resolvers.set(key, resolver);
    return resolver;
  }

  #nearestConfig(folder: string): Config | undefined {
    if (!this.#nearest.has(folder)) {
      const here = ['tsconfig.json', 'jsconfig.json'].map((name) => join(folder, name)).find(existsSync);
      const isTop = dirname(folder) === folder || folder.endsWith(`${sep}node_modules`);
      this.#nearest.set(
        folder,
        here ? this.#readConfig(here) : isTop ? undefined : this.#nearestConfig(dirname(folder)),
      );
    }
    return this.#nearest.get(folder);
  }

  #readConfig(path: string): Config {
    const known = this.#configs.get(path);
    if (known) return known;
    noteSource(path);
    try {
      const tsconfig = { path, config: parseTsconfig(path) };
      for (const extended of this.#extendedBy(path)) noteSource(extended);
      const includes = createFilesMatcher(tsconfig);
      const aliases = createPathsMatcher(tsconfig) ?? ((): string[] => []);
      const config = { ...tsconfig, aliases, includes: (file: string): boolean => includes(file) !== undefined };
      this.#configs.set(path, config);
      return config;
    } catch (error) {
      throw new SourceError(messageOf(error), { file: path });
    }
  }

  #extendedBy(configFile: string): string[] {
    const found = new ResolverFactory({ tsconfig: { configFile } }).findTsconfigSync(configFile);
    return found?.tsconfigFilePaths.filter((file) => file !== configFile) ?? [];
  }
}
