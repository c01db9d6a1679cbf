// Writes the API reference from the doc comments: one module for each entry point of the package.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Application, Converter, ReflectionKind } from 'typedoc';

const folder = process.argv[2] ?? 'reference';
/** @type {Record<string, [string]>} */
const paths = JSON.parse(readFileSync('tsconfig.json', 'utf8')).compilerOptions.paths;
const names = new Map(Object.entries(paths).map(([name, [file]]) => [resolve(file), name]));

const typedoc = await Application.bootstrap({
  entryPoints: Object.values(paths).map(([file]) => file),
  name: 'Taskreel',
  readme: 'none',
  // `npm run check` checks the types.
  skipErrorChecking: true,
  excludeExternals: true,
  disableSources: true,
  validation: { notExported: false },
});

// A module would be named for its source file. Name it for what a user imports.
typedoc.converter.on(Converter.EVENT_CREATE_DECLARATION, (context, reflection) => {
  if (!reflection.kindOf(ReflectionKind.Module)) return;
  const file = context.getSymbolFromReflection(reflection)?.declarations?.[0]?.getSourceFile().fileName ?? '';
  reflection.name = names.get(resolve(file)) ?? reflection.name;
});

const project = await typedoc.convert();
if (project) await typedoc.generateDocs(project, folder);
if (!project || typedoc.logger.hasErrors() || typedoc.logger.hasWarnings()) process.exit(1);
console.log(`Open ${resolve(folder, 'index.html')}`);
