import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

/**
 * The names that each entry point exports, and every declaration of ours that they lead to, from the built package.
 * Comments and private members are left out, so the text changes only when what a user can write does.
 */
export function exportedDeclarations(entries: { name: string; types: string }[]): Record<string, string[]> {
  const files = entries.map(({ types }) => resolve(types));
  if (!files.every((file) => existsSync(file))) throw new Error('The declarations are missing. Run `npm run build`.');
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: [], noLib: true });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const seen = new Set<ts.Node>();
  const texts = new Set<string>();

  function add(symbol: ts.Symbol | undefined) {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target?.declarations ?? []) {
      const node = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
      const source = node.getSourceFile();
      if (node.parent !== source || !source.fileName.startsWith(resolve('dist')) || seen.has(node)) continue;
      seen.add(node);
      const text = printer.printNode(ts.EmitHint.Unspecified, node, source);
      texts.add(text.replace(/^(export )?(declare )?/, '').replace(/^ +(private (?!constructor)|#private).*\n/gm, ''));
      follow(node);
    }
  }

  function follow(node: ts.Node) {
    if (ts.isIdentifier(node)) add(checker.getSymbolAtLocation(node));
    node.forEachChild(follow);
  }

  const sections = entries.map(({ name }, at) => {
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(files[at]!)!)!);
    symbols.forEach(add);
    return [`Exports of ${name}`, symbols.map((symbol) => symbol.name).sort()];
  });
  return { ...Object.fromEntries(sections), Declarations: [...texts].sort() };
}
