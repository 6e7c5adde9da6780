import { parseExpressionAt, type AnyNode, type Pattern } from 'acorn';
import { sha256 } from '../../base/platform.js';

// A function's syntax tree, without all that a formatter, TypeScript or a bundler changes: layout, comments, quotes,
// the kind of function, braces, the names of local variables, and how an import is reached.

/** Local variables by name, each with its number. */
type Scope = ReadonlyMap<string, number>;

const LAYOUT = ['start', 'end', 'raw', 'shorthand', 'method', 'directive'];

/** What bundlers call the object that holds a module's exports. */
const MODULE_OBJECT =
  /^(import_\w+|__vite_ssr_import_\d+__|__vi_import_\d+__|\w+__WEBPACK_IMPORTED_MODULE_\d+__|\w+_\d+|exports)$/;

function namesIn(pattern: Pattern | null | undefined): string[] {
  if (pattern?.type === 'Identifier') return [pattern.name];
  if (pattern?.type === 'RestElement') return namesIn(pattern.argument);
  if (pattern?.type === 'AssignmentPattern') return namesIn(pattern.left);
  if (pattern?.type === 'ArrayPattern') return pattern.elements.flatMap(namesIn);
  if (pattern?.type !== 'ObjectPattern') return [];
  return pattern.properties.flatMap((each) => namesIn(each.type === 'Property' ? each.value : each));
}

function declaredBy(node: AnyNode | null | undefined): string[] {
  if (node?.type === 'VariableDeclaration') return node.declarations.flatMap(({ id }) => namesIn(id));
  return node?.type === 'FunctionDeclaration' || node?.type === 'ClassDeclaration' ? namesIn(node.id) : [];
}

function withNames(scope: Scope, names: readonly string[]): Scope {
  const first = Math.max(0, ...scope.values()) + 1;
  return new Map([...scope, ...names.map((name, index) => [name, first + index] as const)]);
}

/** esbuild wraps functions in this call to keep their names. */
function isNaming(node: AnyNode): boolean {
  return node.type === 'CallExpression' && node.callee.type === 'Identifier' && node.callee.name === '__name';
}

function block(node: AnyNode | null | undefined, outer: Scope): unknown[] {
  const statements = node?.type === 'BlockStatement' ? node.body : node ? [node] : [];
  const scope = withNames(outer, statements.flatMap(declaredBy));
  return statements.flatMap((statement): unknown[] => {
    if (statement.type === 'EmptyStatement') return [];
    if (statement.type === 'ExpressionStatement' && (statement.directive || isNaming(statement.expression))) return [];
    if (statement.type !== 'VariableDeclaration') return [essence(statement, scope)];
    return statement.declarations.map((each) => essence(each, scope));
  });
}

/** A bundler numbers names that two modules share, and an author renames `Note` to `NoteV1` as it gets a successor. */
const outside = (name: string): unknown => ({ outside: name.replace(/(\$|V|_[vV])?\d+$/, '') });

function call(callee: unknown, args: readonly AnyNode[], scope: Scope): unknown {
  // The words of a requirement decide nothing.
  const isRequirement = JSON.stringify(callee) === JSON.stringify(outside('requireThat'));
  return { callee, args: args.slice(isRequirement ? 1 : 0).map((arg) => essence(arg, scope)) };
}

function keyOf(key: AnyNode, isComputed: boolean, scope: Scope): unknown {
  if (key.type === 'Literal') return String(key.value);
  return key.type === 'Identifier' && !isComputed ? key.name : essence(key, scope);
}

function fieldsOf(node: object, scope: Scope): unknown {
  const fields = Object.entries(node).filter(([name]) => !LAYOUT.includes(name));
  const of = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(of);
    return typeof value === 'object' && value !== null && 'type' in value ? essence(value as AnyNode, scope) : value;
  };
  return fields.sort(([a], [b]) => (a < b ? -1 : 1)).map(([name, value]) => [name, of(value)]);
}

function essence(node: AnyNode, scope: Scope): unknown {
  switch (node.type) {
    case 'Identifier':
      return scope.get(node.name) ?? outside(node.name);
    case 'Literal':
      return node.regex ?? (node.bigint ? { bigint: node.bigint } : { value: node.value });
    case 'TemplateLiteral': {
      const texts = node.quasis.map(({ value }) => value.cooked);
      return texts.length === 1 ? { value: texts[0] } : [texts, node.expressions.map((each) => essence(each, scope))];
    }
    case 'UnaryExpression':
      if (node.argument.type !== 'Literal') break;
      if (node.operator === 'void') return outside('undefined');
      if (node.operator === '!') return { value: !node.argument.value };
      break;
    case 'SequenceExpression': {
      const [first, second, third] = node.expressions;
      if (first?.type === 'Literal' && second && !third) return essence(second, scope);
      break;
    }
    case 'MemberExpression': {
      const { object, optional } = node;
      const key = keyOf(node.property, node.computed, scope);
      const isImport = object.type === 'Identifier' && !scope.has(object.name) && MODULE_OBJECT.test(object.name);
      return isImport && typeof key === 'string' ? outside(key) : { of: essence(object, scope), key, optional };
    }
    case 'Property':
      return [node.kind, keyOf(node.key, node.computed, scope), essence(node.value, scope)];
    case 'CallExpression':
      if (isNaming(node) && node.arguments[0]) return essence(node.arguments[0], scope);
      return call(essence(node.callee, scope), node.arguments, scope);
    case 'FunctionDeclaration':
    case 'FunctionExpression':
    case 'ArrowFunctionExpression': {
      const inner = withNames(scope, node.params.flatMap(namesIn));
      const body =
        node.body.type === 'BlockStatement' ? block(node.body, inner) : [{ gives: essence(node.body, inner) }];
      return { async: node.async, params: node.params.map((each) => essence(each, inner)), body };
    }
    case 'ReturnStatement':
      return { gives: node.argument ? essence(node.argument, scope) : outside('undefined') };
    case 'BlockStatement':
      return block(node, scope);
    case 'IfStatement':
      return { if: essence(node.test, scope), then: block(node.consequent, scope), else: block(node.alternate, scope) };
    case 'VariableDeclaration':
      return node.declarations.map((each) => essence(each, scope));
    case 'CatchClause':
      return fieldsOf(node, withNames(scope, namesIn(node.param)));
    case 'SwitchStatement':
      return fieldsOf(node, withNames(scope, node.cases.flatMap(({ consequent }) => consequent).flatMap(declaredBy)));
    case 'WhileStatement':
    case 'DoWhileStatement':
    case 'ForStatement':
    case 'ForInStatement':
    case 'ForOfStatement': {
      const inner = withNames(scope, declaredBy('left' in node ? node.left : 'init' in node ? node.init : undefined));
      return [fieldsOf({ ...node, body: undefined }, inner), block(node.body, inner)];
    }
  }
  return fieldsOf(node, scope);
}

/** The text of a method is no expression by itself. */
function parseFunction(text: string): AnyNode | undefined {
  for (const source of [`(${text}\n)`, `({${text}\n})`]) {
    try {
      const node = parseExpressionAt(source, 0, { ecmaVersion: 'latest', allowImportExportEverywhere: true });
      const [method] = node.type === 'ObjectExpression' ? node.properties : [];
      return method?.type === 'Property' ? method.value : node;
    } catch {
      continue;
    }
  }
  return undefined;
}

/** A short hash of what a function's own text does. It does not cover the functions and constants that this names. */
export function codeHash(code: unknown): string {
  const text = String(code);
  const tree = parseFunction(text);
  return sha256(tree ? JSON.stringify(essence(tree, new Map())) : text.replace(/\s/g, '')).slice(0, 8);
}
