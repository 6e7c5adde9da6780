const PRIVATE_NAME = /^(?!__proto__$)_+[A-Za-z]\w*$/;

const MESSAGE =
  "A name with a leading underscore is a library's private member. Reach XState's through " +
  "src/machines/xstate-internals.ts, and zod's through src/base/zod, so that a new version means one place to check.";

/** Goes by the name alone: a cast hides whose member it is, and none of our own has such a name. */
export const noPrivateMembers = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const check = (node, name) => {
      if (typeof name === 'string' && PRIVATE_NAME.test(name)) context.report({ node, message: MESSAGE });
    };
    return {
      'MemberExpression[computed=false]': ({ property }) => check(property, property.name),
      'Property[computed=false], TSPropertySignature, TSMethodSignature': ({ key }) => check(key, key.name),
      'MemberExpression > Literal, BinaryExpression[operator="in"] > Literal, TSLiteralType > Literal': (node) =>
        check(node, node.value),
    };
  },
};
