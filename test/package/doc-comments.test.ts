import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import ts from 'typescript';
import { expect, it, onTestFinished } from 'vitest';
import { randomId } from '../../libs/core/ids.js';
import { tempFolder } from '../support/temp-folder.js';

/** What a newcomer meets first. */
const MAIN = [
  ...['defineTask', 'withDurableExecution', 'TaskError', 'createRetryStrategy', 'LocalDurableTestRunner'],
  ...['step', 'wait', 'suspend', 'waitForSignal', 'waitForCallback', 'invoke', 'map'].map((name) => `ctx.${name}`),
  ...['defineAgent', 'runAgent', 'durableTool', 'scriptedModel', 'useAgentChat', 'pipeToStep'],
  ...['TaskreelClient', 'TaskreelChatTransport', 'useTask', 'startWorker'],
];

/** An example with no imports shows a method of one of these. */
const AT_HAND = `
export declare const ctx: import('taskreel').DurableContext;
export declare const client: import('taskreel/client').TaskreelClient;`;

const { options } = ts.parseJsonConfigFileContent(JSON.parse(readFileSync('tsconfig.json', 'utf8')), ts.sys, resolve());
const entries = Object.values(options.paths!).map(([file]) => resolve(file!));
const program = ts.createProgram(entries, options);
const checker = program.getTypeChecker();

const resolved = (symbol: ts.Symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
const exported = entries
  .flatMap((file) => checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!))
  .map((symbol) => ({ name: symbol.name, symbol: resolved(symbol) }));
const methodsOf = (owner: string, prefix: string) =>
  checker
    .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(exported.find(({ name }) => name === owner)!.symbol))
    .filter(({ valueDeclaration }) => !(ts.getCombinedModifierFlags(valueDeclaration!) & ts.ModifierFlags.Private))
    .filter(({ name }) => !name.startsWith('#'))
    .map((symbol) => ({ name: `${prefix}.${symbol.name}`, symbol }));
const named = [...exported, ...methodsOf('DurableContext', 'ctx'), ...methodsOf('TaskreelClient', 'client')];

function placeOf({ declarations }: ts.Symbol) {
  const node = declarations![0]!;
  const file = node.getSourceFile();
  return `${relative('.', file.fileName)}:${file.getLineAndCharacterOfPosition(node.getStart()).line + 1}`;
}

const examplesOf = (symbol: ts.Symbol) =>
  symbol.getJsDocTags(checker).flatMap(({ name, text }) => (name === 'example' ? ts.displayPartsToString(text) : []));

it('has a doc comment on every export, and on every member of ctx and of the client', () => {
  const bare = named.filter(({ symbol }) => symbol.getDocumentationComment(checker).length === 0);
  expect([...new Set(bare.map(({ name, symbol }) => `${placeOf(symbol)} ${name}`))].sort()).toEqual([]);
});

it('has an example on each of the main ones', () => {
  const shown = named.filter(({ symbol }) => examplesOf(symbol).length > 0).map(({ name }) => name);
  expect(MAIN.filter((name) => !shown.includes(name))).toEqual([]);
});

it('compiles every example as a module of its own', () => {
  const folder = resolve('.taskreel', `examples-${randomId()}`);
  mkdirSync(folder, { recursive: true });
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const examples = [...new Set(named.map(({ symbol }) => symbol))]
    .flatMap((symbol) => examplesOf(symbol).map((text) => ({ place: placeOf(symbol), text })))
    .map(({ place, text }, at) => {
      const [, language, code] = /^```(tsx?)\n([^]*)```$/.exec(text.trim()) ?? [];
      if (!code) throw new Error(`The example at ${place} must be one fenced block of ts or tsx.`);
      const path = join(folder, `${at}.${language}`);
      writeFileSync(path, /^import /m.test(code) ? code : code + AT_HAND);
      return { place, path };
    });

  const paths = examples.map(({ path }) => path);
  const compiled = ts.createProgram(paths, options, undefined, program);
  const problems = examples.flatMap(({ place, path }) => {
    const file = compiled.getSourceFile(path)!;
    return [...compiled.getSyntacticDiagnostics(file), ...compiled.getSemanticDiagnostics(file)].map(
      ({ messageText }) => `${place}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`,
    );
  });
  expect(problems).toEqual([]);
});

it('generates a reference that has each entry point under the name that a user imports, with the examples', () => {
  const folder = tempFolder();
  execFileSync('npm', ['run', '--silent', 'reference', '--', folder]);
  const index = readFileSync(join(folder, 'index.html'), 'utf8').replaceAll('<wbr/>', '');
  expect(Object.keys(options.paths!).filter((name) => !index.includes(`>${name}<`))).toEqual([]);
  expect(readFileSync(join(folder, 'functions/taskreel.defineTask.html'), 'utf8')).toContain('Hello again');
});
