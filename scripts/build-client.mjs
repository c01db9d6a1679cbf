// Builds libs/client/dist, the contents of the client's own package.
import { copyFileSync, rmSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import ts from 'typescript';
import { writeEntryStubs } from './entry-points.mjs';

const root = resolve(import.meta.dirname, '..');
const client = join(root, 'libs', 'client');
const dist = join(client, 'dist');

const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
const entries = ['index.ts', 'react.ts', 'ai.ts', 'ai-react.ts'].map((name) => join(client, name));
const program = ts.createProgram(entries, {
  ...options,
  noEmit: false,
  declaration: true,
  target: ts.ScriptTarget.ES2022,
});
const checker = program.getTypeChecker();

/**
 * The wire types are inferred from zod schemas. Written out in full, they need neither zod nor protocol/.
 * @param {ts.SourceFile} file
 * @returns {string}
 */
function spellOut(file) {
  const { NoTruncation, InTypeAlias } = ts.TypeFormatFlags;
  const module = checker.getSymbolAtLocation(file);
  return (module ? checker.getExportsOfModule(module) : [])
    .flatMap((symbol) => {
      const declared = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
      // `export type *` also brings the schemas themselves.
      if (!(declared.flags & ts.SymbolFlags.Type)) return [];
      const type = checker.getDeclaredTypeOfSymbol(declared);
      return `export type ${symbol.name} = ${checker.typeToString(type, undefined, NoTruncation | InTypeAlias)};\n`;
    })
    .join('');
}

rmSync(dist, { recursive: true, force: true });
for (const file of program.getSourceFiles()) {
  if (!resolve(file.fileName).startsWith(client + sep)) continue;
  program.emit(file, (path, text) => {
    const name = relative(client, path);
    ts.sys.writeFile(join(dist, name), name.endsWith('wire.d.ts') ? spellOut(file) : text);
  });
}
writeEntryStubs(client);
copyFileSync(join(root, 'LICENSE'), join(dist, 'LICENSE'));
