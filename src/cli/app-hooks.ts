import type { ResolveHook } from 'node:module';

// Module hooks for apps. Errors and transactions are told apart by class, so an app must get the very modules that the
// running command has, wherever the app lies and whichever copies are installed beside it.

const EXTENSION = import.meta.url.endsWith('.ts') ? 'ts' : 'js';

export const resolve: ResolveHook = async (specifier, context, next) => {
  const ours = { ...context, parentURL: import.meta.url };
  const [isEntry, entry = ''] = /^partiture-ts(\/[\w-]+)?$/.exec(specifier) ?? [];
  if (isEntry) return next(new URL(`..${entry}/index.${EXTENSION}`, import.meta.url).href, ours);
  if (/^xstate(\/|$)/.test(specifier)) return next(specifier, ours);
  try {
    const resolved = await next(specifier, { ...context });
    // As CommonJS, which it is in a package without "type", it would load its imports past these hooks.
    // The query is tsx's own mark for CommonJS, and would make two modules of one file.
    const [, typescript] = /^(file:[^?]*?\.tsx?)(?:$|(?:\?|%3F)tsx-commonjs)/.exec(resolved.url) ?? [];
    return typescript ? { ...resolved, url: typescript, format: 'module' } : resolved;
  } catch (thrown) {
    if (/^zod(\/|$)/.test(specifier)) return next(specifier, ours);
    throw thrown;
  }
};
