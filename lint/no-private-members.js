const PRIVATE_NAME = /^(?!__proto__$)_+[A-Za-z]\w*$/;

/** The variables and states that the step compiler adds to a user's own. Checkpoints hold these names. */
const OWN_NAMES = new Set([
  '_batch',
  '_catch',
  '_done',
  '_end',
  '_error',
  '_failed',
  '_handled',
  '_next',
  '_sieve',
  '_test',
]);

const MESSAGE =
  "A name with a leading underscore is a library's private member. Reach XState's through " +
  "src/machines/xstate-internals.ts, and zod's through src/base/zod, so that a new version means one place to check.";

/** Goes by the name alone: a cast hides whose member it is. */
export const noPrivateMembers = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const check = (node, name) => {
      if (typeof name === 'string' && PRIVATE_NAME.test(name) && !OWN_NAMES.has(name))
        context.report({ node, message: MESSAGE });
    };
    return {
      'MemberExpression[computed=false]': ({ property }) => check(property, property.name),
      'Property[computed=false], TSPropertySignature, TSMethodSignature': ({ key }) => check(key, key.name),
      'MemberExpression > Literal, BinaryExpression[operator="in"] > Literal, TSLiteralType > Literal': (node) =>
        check(node, node.value),
    };
  },
};
