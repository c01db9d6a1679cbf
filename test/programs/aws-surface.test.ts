import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import * as awsTesting from '@aws/durable-execution-sdk-js-testing';
import * as ourTesting from 'taskreel/testing';
import ts from 'typescript';
import { expect, it } from 'vitest';

const guide = readFileSync('docs/from-lambda.md', 'utf8');
const leftOut = guide.slice(guide.indexOf('## Exports that are left out'));
const listed = [...leftOut.matchAll(/`([\w.]+)`/g)].map(([, name]) => name);

const packages = [
  ['durable-execution-sdk-js', 'libs/durable/index.ts'],
  ['durable-execution-sdk-js-testing', 'libs/testing/index.ts'],
].map(([name, ours]) => [name, resolve(`node_modules/@aws/${name}/dist-types/index.d.ts`), resolve(ours)]);

const program = ts.createProgram(
  packages.flatMap(([, ...files]) => files),
  { module: ts.ModuleKind.Preserve, strict: true, types: [], lib: ['lib.es2023.d.ts'] },
);
const checker = program.getTypeChecker();

function exportsOf(file: string): Map<string, ts.Symbol> {
  const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
  return new Map(
    symbols.map((one) => [one.name, one.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(one) : one]),
  );
}

/** The public fields, methods and constants of a type and of the value by the same name. */
function membersOf(symbol: ts.Symbol): string[] {
  const types = [
    ...(symbol.flags & ts.SymbolFlags.Type ? [checker.getDeclaredTypeOfSymbol(symbol)] : []),
    ...(symbol.flags & ts.SymbolFlags.Value ? [checker.getTypeOfSymbol(symbol)] : []),
  ];
  const isPublic = ({ name, valueDeclaration: node }: ts.Symbol) =>
    !/^[_#]/.test(name) &&
    !(node && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier);
  return types
    .flatMap((type) => (type.isUnion() ? type.types : [type]))
    .filter((type) => type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))
    .flatMap((type) => type.getProperties().filter(isPublic))
    .map(({ name }) => name);
}

it.each(packages)('has every export, option and field of %s, or the guide names it', (_name, theirFile, ourFile) => {
  const [theirs, ours] = [exportsOf(theirFile), exportsOf(ourFile)];
  expect(theirs.size).toBeGreaterThan(20);
  const missing = [...theirs].flatMap(([name, symbol]) => {
    const own = ours.get(name);
    if (!own || (symbol.flags & ts.SymbolFlags.Value && !(own.flags & ts.SymbolFlags.Value))) return [name];
    const members = membersOf(own);
    return membersOf(symbol).flatMap((member) => (members.includes(member) ? [] : `${name}.${member}`));
  });
  expect([...new Set(missing)].filter((name) => !listed.includes(name))).toEqual([]);
});

it("loads a test that imports any value of AWS's testing SDK, and says what needs AWS", () => {
  expect(Object.keys(awsTesting).filter((name) => !(name in ourTesting))).toEqual([]);
  expect(ourTesting.InvocationType).toEqual(awsTesting.InvocationType);
  expect(() => new ourTesting.CloudDurableTestRunner({ functionName: 'f' })).toThrow('Use LocalDurableTestRunner');
});
