import path from 'node:path';

const root = path.resolve(import.meta.dirname, '..');

/** A file's path from the repository's root, with forward slashes. */
export const fromRoot = (file) => path.relative(root, file).split(path.sep).join('/');

export const absolute = (file) => path.join(root, file);

/** The file that a specifier names, from the repository's root. Undefined for a package. */
export function targetOf(file, specifier) {
  if (!/^[./]/.test(specifier)) return undefined;
  return fromRoot(path.resolve(root, path.dirname(file), specifier));
}

/**
 * A rule that judges each import, re-export and imported type. `faultOf` gets the file and the specifier, which is
 * undefined if it is computed, and gives a message if the import is wrong.
 */
export function importRule(faultOf) {
  return {
    meta: { type: 'problem', schema: [] },
    create(context) {
      const file = fromRoot(context.filename);
      const check = (node) => {
        const message = node && faultOf(file, typeof node.value === 'string' ? node.value : undefined);
        if (message) context.report({ node, message });
      };
      return {
        'ImportDeclaration, ExportAllDeclaration, ExportNamedDeclaration, ImportExpression, TSImportType': (node) =>
          check(node.source),
        TSExternalModuleReference: (node) => check(node.expression),
      };
    },
  };
}
