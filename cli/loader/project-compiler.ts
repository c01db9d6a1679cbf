import { createRequire } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import type TypeScript from 'typescript';
import { isInstalled, type Config } from './project.js';
import { readSource, SourceError } from './sources.js';

export interface Compiled {
  code: string;
  /** A source map, as JSON. */
  map: string;
}

/** Releases from 7 on have no JavaScript interface, and leave it to the second of these. */
const PACKAGES = ['typescript', '@typescript/typescript6'];

function findCompiler(config: Config): typeof TypeScript | undefined {
  const require = createRequire(config.path);
  for (const name of PACKAGES) {
    try {
      const found = require(name) as typeof TypeScript;
      if (typeof found.createProgram === 'function') return found;
    } catch {
      // It is not installed.
    }
  }
  return undefined;
}

/**
 * The project's own TypeScript, for `emitDecoratorMetadata`. The metadata names each property's type, which may be an
 * enum or alias from another file, so only a compiler that reads the whole program gets it right.
 */
export class ProjectCompiler {
  readonly #ts: typeof TypeScript;
  readonly #options: TypeScript.CompilerOptions;
  readonly #host: TypeScript.CompilerHost;
  readonly #roots: string[];
  #program: TypeScript.Program | undefined;

  static of(config: Config): ProjectCompiler | undefined {
    const ts = findCompiler(config);
    return ts && new ProjectCompiler(ts, config);
  }

  static missing(config: Config, file: string): SourceError {
    const needs = `${relative('.', config.path)} sets emitDecoratorMetadata, which needs the project's own compiler`;
    return new SourceError(`${needs}; install typescript 5 or 6, or @typescript/typescript6 beside 7`, { file });
  }

  private constructor(ts: typeof TypeScript, { path }: Config) {
    const { config } = ts.readConfigFile(path, ts.sys.readFile);
    const { options, fileNames } = ts.parseJsonConfigFileContent(config, ts.sys, dirname(path), undefined, path);
    const keepsJsx = options.jsx === ts.JsxEmit.Preserve || options.jsx === ts.JsxEmit.ReactNative;
    this.#ts = ts;
    this.#roots = fileNames.filter((name) => name.endsWith('.d.ts'));
    this.#options = {
      ...options,
      jsx: keepsJsx ? ts.JsxEmit.ReactJSX : options.jsx,
      sourceMap: true,
      inlineSourceMap: false,
      noCheck: true,
      noEmit: false,
      noEmitOnError: false,
      emitDeclarationOnly: false,
      declaration: false,
      composite: false,
      incremental: false,
    };

    const host = ts.createCompilerHost(this.#options);
    const parsed = new Map<string, TypeScript.SourceFile | undefined>();
    const parse = host.getSourceFile;
    host.readFile = (name) =>
      isInstalled(resolve(name)) || !ts.sys.fileExists(name) ? ts.sys.readFile(name) : readSource(resolve(name));
    host.getSourceFile = (name, ...rest) => {
      if (!parsed.has(name)) parsed.set(name, parse(name, ...rest));
      return parsed.get(name);
    };
    // Comments are much of what there is to parse in declaration files.
    host.jsDocParsingMode = ts.JSDocParsingMode?.ParseNone;
    this.#host = host;
  }

  compile(file: string): Compiled {
    const program = this.#programWith(file);
    const source = program.getSourceFile(file);
    const [fault] = program.getSyntacticDiagnostics(source);
    if (fault) {
      const line = fault.file.getLineAndCharacterOfPosition(fault.start).line + 1;
      throw new SourceError(this.#ts.flattenDiagnosticMessageText(fault.messageText, ' '), { file, line });
    }
    const output: Partial<Compiled> = {};
    if (source) program.emit(source, (name, text) => (output[name.endsWith('.map') ? 'map' : 'code'] = text));
    if (output.code === undefined || !output.map) throw new SourceError('TypeScript compiled no code', { file });
    return { code: output.code.replace(/\/\/# sourceMappingURL=.*\s*$/, ''), map: output.map };
  }

  #programWith(file: string): TypeScript.Program {
    const known = this.#program?.getSourceFile(file);
    if (this.#program && known && !this.#program.isSourceFileFromExternalLibrary(known)) return this.#program;
    this.#roots.push(file);
    return (this.#program = this.#ts.createProgram([...this.#roots], this.#options, this.#host, this.#program));
  }
}
