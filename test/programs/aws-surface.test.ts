import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import * as awsTesting from '@aws/durable-execution-sdk-js-testing';
import * as ourTesting from 'taskreel/testing';
import ts from 'typescript';
import { expect, it } from 'vitest';

const guide = readFileSync('docs/from-lambda.md', 'utf8');
const leftOut = guide.slice(guide.indexOf('## Exports that are left out'));
const listed = [...leftOut.slice(leftOut.indexOf('|')).matchAll(/`([\w.]+)`/g)].map(([, name]) => name);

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

const isFromAws = ({ declarations = [] }: ts.Symbol) =>
  declarations.some((node) => node.getSourceFile().fileName.includes('/@aws/durable-execution-sdk-js'));

const isPublic = ({ name, valueDeclaration: node }: ts.Symbol) =>
  !/^[_#]/.test(name) && !(node && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier);

/** A type and the value by the same name. */
function typesOf(symbol: ts.Symbol): ts.Type[] {
  return [
    ...(symbol.flags & ts.SymbolFlags.Type ? [checker.getDeclaredTypeOfSymbol(symbol)] : []),
    ...(symbol.flags & ts.SymbolFlags.Value ? [checker.getTypeOfSymbol(symbol)] : []),
  ];
}

/** The members of unions, and what arrays and promises hold. */
function alternativesOf(types: ts.Type[]): ts.Type[] {
  return types.flatMap((type) => {
    if (type.isUnion()) return alternativesOf(type.types);
    const holds = checker.isArrayLikeType(type) || /^(Durable)?Promise$/.test(type.symbol?.name ?? '');
    const held = holds && type.flags & ts.TypeFlags.Object ? checker.getTypeArguments(type as ts.TypeReference) : [];
    return [type, ...alternativesOf([...held])];
  });
}

const signaturesOf = (types: ts.Type[]) =>
  types.flatMap((type) => [...type.getCallSignatures(), ...type.getConstructSignatures()]);

/** Overloads put the options in different places, so the parameters of all are taken together. */
const parametersOf = (signatures: ts.Signature[]) =>
  signatures.flatMap(({ parameters }) => parameters.map((parameter) => checker.getTypeOfSymbol(parameter)));

/** Follows fields, parameters and results to any depth, and gives each field and constant that ours lack. */
function missingIn(theirTypes: ts.Type[], ourTypes: ts.Type[], path: string, above: ts.Node[] = []): string[] {
  const [theirs, ours] = [alternativesOf(theirTypes), alternativesOf(ourTypes)];
  // Where AWS asks for a DurablePromise, any promise will do here.
  if (ours.some(({ flags, symbol }) => flags & ts.TypeFlags.Any || symbol?.name === 'PromiseLike')) return [];
  const takes = (text: string) =>
    ours.some((type) => type.flags & ts.TypeFlags.String || (type.isStringLiteral() && type.value === text));
  const missing = theirs.flatMap((type) =>
    type.isStringLiteral() && !takes(type.value) ? `${path}.${type.value}` : [],
  );

  const fields = theirs.flatMap((type) => type.getProperties()).filter((field) => isFromAws(field) && isPublic(field));
  for (const name of new Set(fields.map((field) => field.name))) {
    const same = fields.filter((field) => field.name === name);
    const [declaration] = same[0]!.declarations!;
    if (name === 'prototype' || above.includes(declaration!)) continue;
    const own = ours.flatMap((type) => type.getProperty(name) ?? []);
    const label = `${ts.getNameOfDeclaration(declaration!.parent as ts.Declaration)?.getText() ?? path}.${name}`;
    if (own.length === 0) missing.push(label);
    else if (isNew(same, own)) {
      const [theirField, ourField] = [same, own].map((list) => list.map((field) => checker.getTypeOfSymbol(field)));
      missing.push(...missingIn(theirField!, ourField!, label, [...above, declaration!]));
    }
  }

  const [theirCalls, ourCalls] = [signaturesOf(theirs), signaturesOf(ours)];
  if (theirCalls.length === 0 || path.endsWith('()()()')) return missing;
  const resultsOf = (calls: ts.Signature[]) => calls.map((call) => call.getReturnType());
  return [
    ...missing,
    ...missingIn(parametersOf(theirCalls), parametersOf(ourCalls), `${path}()`, above),
    ...missingIn(resultsOf(theirCalls), resultsOf(ourCalls), `${path}()`, above),
  ];
}

const compared = new Set<string>();

/** The context is reached from nearly everything, and need be compared only once with each of our types. */
function isNew(...sides: ts.Symbol[][]): boolean {
  const nodes = sides.flat().flatMap(({ declarations = [] }) => declarations);
  const key = [...new Set(nodes.map((node) => `${node.getSourceFile().fileName}:${node.pos}`))].join();
  return !compared.has(key) && Boolean(compared.add(key));
}

it("has every export, option and returned field of AWS's two packages, but for exactly those that the guide names", () => {
  const missing = packages.flatMap(([, theirFile, ourFile]) => {
    const [theirs, ours] = [exportsOf(theirFile), exportsOf(ourFile)];
    expect(theirs.size).toBeGreaterThan(20);
    return [...theirs].flatMap(([name, symbol]) => {
      const own = ours.get(name);
      if (!own || (symbol.flags & ts.SymbolFlags.Value && !(own.flags & ts.SymbolFlags.Value))) return [name];
      return missingIn(typesOf(symbol), typesOf(own), name);
    });
  });
  expect([...new Set(missing)].sort()).toEqual([...new Set(listed)].sort());
});

it("loads a test that imports any value of AWS's testing SDK, and says what needs AWS", () => {
  expect(Object.keys(awsTesting).filter((name) => !(name in ourTesting))).toEqual([]);
  expect(ourTesting.InvocationType).toEqual(awsTesting.InvocationType);
  expect(() => new ourTesting.CloudDurableTestRunner({ functionName: 'f' })).toThrow('Use LocalDurableTestRunner');
});
