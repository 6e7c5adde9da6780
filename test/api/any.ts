import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

/**
 * Where declarations say `any`, or something that comes to it, such as `ReturnType<typeof JSON.parse>`. What lies inside
 * another package's type, such as XState's `AnyStateMachine`, is not ours to mend.
 */
export function findAny(code: string, dir: string): string[] {
  const path = join(dir, 'surface.d.ts');
  writeFileSync(path, code);
  const program = ts.createProgram([path], { module: ts.ModuleKind.NodeNext, types: ['node'], strict: true });
  const checker = program.getTypeChecker();
  const found = new Set<string>();

  function visit(node: ts.Node, names: readonly string[]): void {
    if (ts.isImportDeclaration(node)) return;
    // The checker gives no type to these parts of a type.
    const isPart = ts.isTemplateLiteralTypeSpan(node) || ts.isExpressionWithTypeArguments(node);
    if (ts.isTypeNode(node) && !isPart) {
      const type = checker.getTypeFromTypeNode(node);
      if (type.flags & ts.TypeFlags.Any || type.symbol?.name === 'ZodAny')
        found.add(`${names.join('.')}: ${node.getText()}`);
    }
    const name = 'name' in node && ts.getNameOfDeclaration(node as ts.Declaration)?.getText();
    ts.forEachChild(node, (child) => visit(child, name ? [...names, name] : names));
  }

  visit(program.getSourceFile(path)!, []);
  return [...found];
}
