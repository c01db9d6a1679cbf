import { extname } from 'node:path';
import { pathToFileURL } from 'node:url';
// The WebAssembly build holds 16 MB for good, which has V8 collect garbage more often.
import { parse } from 'es-module-lexer/js';
import { stop, transformSync, type TransformFailure, type TransformOptions } from 'esbuild';
import { ProjectCompiler, type Compiled } from './project-compiler.js';
import { isTypeScript, type Config, type Project } from './project.js';
import { readSource, SourceError } from './sources.js';

// A file is compiled in two passes. The first makes JavaScript of it, as its tsconfig asks. The second makes a function
// of that, whose imports call the loader, since Node's own `import` knows no aliases and no TypeScript.

/** The parameters of that function. The last is as long as `import`, which it replaces, so that no column moves. */
const PARAMETERS = 'exports, require, module, __filename, __dirname, __importMeta, __importStatic, __load';

/** Put before the specifier of each import statement, to find the `require` call that esbuild makes of it. */
const STATIC = 'taskreel-import:';
const MARKED_CALL = String.raw`require\("${STATIC}((?:[^"\\]|\\.)*)"\)`;
const STATIC_IMPORT = new RegExp(String.raw`__toESM\(${MARKED_CALL}(?:, 1)?\)|${MARKED_CALL}`, 'g');

/** esbuild will not put a top-level `await` in a function. A run of operators, which bind as it does, stands in for it. */
const AWAIT_STAND_INS = ['~-~-~', '~+~-~', '~!~+~'];

const common = {
  target: `node${process.versions.node}`,
  platform: 'neutral',
  sourcemap: 'external',
  sourcesContent: false,
  logLevel: 'silent',
} satisfies TransformOptions;

const isFailure = (error: unknown): error is TransformFailure => error instanceof Error && 'errors' in error;

function transform(source: string, options: TransformOptions): Compiled {
  const result = transformSync(source, { ...common, ...options });
  // esbuild renames some classes to `_Name`. Keeping names always would put calls of its helper inside functions, which
  // breaks those that are sent elsewhere as text, as to a browser's page.
  return /\bclass _/.test(result.code) ? transformSync(source, { ...common, ...options, keepNames: true }) : result;
}

function withMap({ code, map }: Compiled): string {
  return `${code}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(map).toString('base64')}`;
}

function toJavaScript(file: string, config: Config | undefined): Compiled {
  const options = config?.config.compilerOptions ?? {};
  const { jsxFactory, jsxFragmentFactory, jsxImportSource } = options;
  try {
    return transform(readSource(file), {
      sourcefile: `module${extname(file).toLowerCase()}`,
      loader: /\.tsx$/i.test(file) ? 'tsx' : isTypeScript(file) ? 'ts' : 'jsx',
      // "preserve" leaves JSX to a bundler, and bundlers use the automatic runtime.
      jsx: options.jsx === 'react' ? 'transform' : 'automatic',
      tsconfigRaw: JSON.stringify({
        compilerOptions: {
          ...(isTypeScript(file) ? options : { jsxFactory, jsxFragmentFactory, jsxImportSource }),
          jsx: undefined,
        },
      }),
      // These two become plain `await`s, for which there is a stand-in.
      supported: { 'for-await': false, using: false },
    });
  } catch (error) {
    const [fault] = isFailure(error) ? error.errors : [];
    throw fault ? new SourceError(fault.text, { file, line: fault.location?.line }) : error;
  }
}

/** Points `import()` and `import.meta` at the loader, and marks import statements. */
function markImports(code: string): { code: string; isModule: boolean } {
  const [imports, , , isModule] = parse(code);
  let marked = '';
  let at = 0;
  for (const entry of imports) {
    const [start, removed, text] =
      entry.type === 'dynamic'
        ? [entry.importStart, 'import'.length, '__load']
        : entry.type === 'import-meta'
          ? [entry.start, entry.end - entry.start, '__importMeta']
          : [entry.start, 0, STATIC];
    marked += code.slice(at, start) + text;
    at = start + removed;
  }
  return { code: marked + code.slice(at), isModule };
}

function toCommonJs(
  { code, map }: Compiled,
  standIn = AWAIT_STAND_INS.find((operators) => !code.includes(operators)),
): Compiled & { awaits: boolean } {
  try {
    return { ...transform(withMap({ code, map }), { format: 'cjs' }), awaits: false };
  } catch (error) {
    const faults = isFailure(error) ? error.errors.filter(({ text }) => text.startsWith('Top-level await')) : [];
    if (!standIn) throw error;
    const lines = code.split('\n');
    for (const { location } of faults) {
      if (!location) continue;
      const line = Buffer.from(lines[location.line - 1] ?? '');
      // Columns count bytes.
      if (line.indexOf('await', location.column) === location.column) line.write(standIn, location.column);
      lines[location.line - 1] = line.toString();
    }
    if (lines.join('\n') === code) throw error;
    const result = toCommonJs({ code: lines.join('\n'), map }, standIn);
    return { ...result, code: result.code.replaceAll(standIn, 'await '), awaits: true };
  }
}

export class Compiler {
  readonly #compilers = new Map<Config, ProjectCompiler | undefined>();

  constructor(private readonly project: Project) {}

  /** A script that sets `module.exports` to the file's function. That is async if `mayWait`. */
  compile(file: string, mayWait: boolean): { script: string; isModule: boolean } {
    const javaScript = this.#firstPass(file);
    const { code, isModule } = markImports(javaScript.code.replace(/^#!/, '//'));
    const plain = { code, map: javaScript.map };
    const body = isModule ? toCommonJs(plain) : { ...plain, awaits: false };
    if (body.awaits && !mayWait) {
      throw new SourceError('A file with a top-level await must be loaded by import, not by require', { file });
    }

    const statements = body.code.replace(STATIC_IMPORT, (_, wrapped?: string, bare?: string) => {
      return `(${mayWait ? 'await ' : ''}__importStatic("${wrapped ?? bare}")).namespace`;
    });
    // The inner function lets the file declare a `__dirname` or `require` of its own.
    const inner = `${mayWait ? 'async ' : ''}() => {${isModule ? ' "use strict";' : ''}`;
    const script = `module.exports = function (${PARAMETERS}) { return (${inner}\n${statements}\n})(); };`;
    const { mappings, names } = JSON.parse(body.map) as { mappings: string; names: string[] };
    // The semicolon stands for the line that was added above.
    const map = { version: 3, sources: [pathToFileURL(file).href], names, mappings: `;${mappings}` };
    return { script: withMap({ code: script, map: JSON.stringify(map) }), isModule };
  }

  /** Frees the compilers' memory and ends esbuild's process. Both come back if another file is loaded. */
  async rest(): Promise<void> {
    this.#compilers.clear();
    await stop();
  }

  #firstPass(file: string): Compiled {
    const config = this.project.configOf(file);
    if (!isTypeScript(file) || !config?.config.compilerOptions?.emitDecoratorMetadata)
      return toJavaScript(file, config);
    if (!this.#compilers.has(config)) this.#compilers.set(config, ProjectCompiler.of(config));
    const own = this.#compilers.get(config);
    if (own) return own.compile(file);
    const compiled = toJavaScript(file, config);
    if (compiled.code.includes('var __decorateClass =')) throw ProjectCompiler.missing(config, file);
    return compiled;
  }
}
