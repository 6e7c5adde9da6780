import { readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import ts from 'typescript';
import { PartitureError } from '../../src/base/errors.js';
import { problemOf } from '../../src/server/problem.js';
import { ROOT, type Build } from './build.js';

const isCode = (name: ts.Node | undefined): boolean => !!name && ts.isIdentifier(name) && name.text === 'code';

/** What a node gives to a parameter, property or variable that is named `code`. */
function givenAsCode(node: ts.Node, checker: ts.TypeChecker): (ts.Expression | undefined)[] {
  if (ts.isCallExpression(node) || ts.isNewExpression(node)) {
    const parameters = checker.getResolvedSignature(node)?.parameters ?? [];
    return (node.arguments ?? []).filter((_, index) => parameters[index]?.name === 'code');
  }
  if (ts.isBinaryExpression(node) && node.operatorToken.kind === ts.SyntaxKind.EqualsToken)
    return isCode(ts.isPropertyAccessExpression(node.left) ? node.left.name : node.left) ? [node.right] : [];
  return 'initializer' in node && 'name' in node && isCode(node.name as ts.Node)
    ? [node.initializer as ts.Expression | undefined]
    : [];
}

/**
 * Every error code in the files. A code travels under the name `code` from where it is written to its error, so each
 * value of that name is a literal, or was handed on under the same name, or is refused here: none goes unlisted.
 */
export function errorCodes(program: ts.Program): string[] {
  const checker = program.getTypeChecker();

  function valuesOf(value: ts.Expression): string[] {
    const type = checker.getNonNullableType(checker.getTypeAtLocation(value));
    const types = type.isUnion() ? type.types : [type];
    if (types.every((each) => each.isStringLiteral())) return types.map((each) => each.value);
    if (!checker.isTypeAssignableTo(checker.getStringType(), type) && !(type.flags & ts.TypeFlags.StringLike))
      return [];
    if (isCode(ts.isPropertyAccessExpression(value) ? value.name : value)) return [];
    if (ts.isParenthesizedExpression(value)) return valuesOf(value.expression);
    if (ts.isConditionalExpression(value)) return [value.whenTrue, value.whenFalse].flatMap(valuesOf);
    if (ts.isBinaryExpression(value) && value.operatorToken.kind === ts.SyntaxKind.QuestionQuestionToken)
      return [value.left, value.right].flatMap(valuesOf);
    if (ts.isCallExpression(value)) {
      if (value.expression.getText() === 'String') return value.arguments.flatMap(valuesOf);
      const called = checker.getResolvedSignature(value)?.declaration;
      const [only] = (called && ts.isFunctionDeclaration(called) && called.body?.statements) || [];
      if (only && ts.isReturnStatement(only) && only.expression) return valuesOf(only.expression);
    }
    const file = value.getSourceFile();
    const place = `${relative(ROOT, file.fileName)}:${file.getLineAndCharacterOfPosition(value.getStart()).line + 1}`;
    throw new Error(`${place}: the code ${value.getText()} cannot be listed. Give it a type of string literals.`);
  }

  const codes = new Set<string>();
  function visit(node: ts.Node): void {
    for (const value of givenAsCode(node, checker)) if (value) for (const code of valuesOf(value)) codes.add(code);
    ts.forEachChild(node, visit);
  }
  for (const name of program.getRootFileNames()) visit(program.getSourceFile(name)!);
  // Zod's issues have codes too, in lower case.
  return [...codes].filter((code) => /^[A-Z]/.test(code)).sort();
}

const UNION_FILE = 'src/base/error-codes.ts';
const UNION = /(?<=^export type ErrorCode =)[^;]*/m;

/** Holds the type `ErrorCode` to the codes in the source, or with `write` rewrites it. Says whether it was rewritten. */
export function alignErrorCodeType({ program }: Build, write = false): boolean {
  const source = readFileSync(join(ROOT, UNION_FILE), 'utf8');
  const union = errorCodes(program).map((code) => `\n  | '${code}'`);
  const aligned = source.replace(UNION, union.join(''));
  if (aligned === source) return false;
  if (!write) throw new Error(`ErrorCode in ${UNION_FILE} differs from the codes in the source. Run "npm run api".`);
  writeFileSync(join(ROOT, UNION_FILE), aligned);
  return true;
}

export function errorsReport({ program }: Build): string[] {
  const silent = { info() {}, warn() {}, error() {} };
  const lines = errorCodes(program).map((code) => {
    const { status } = problemOf(new PartitureError(code, ''), silent);
    return status === 500 ? code : `${code}  ${status}`;
  });
  return ['', ...lines];
}
