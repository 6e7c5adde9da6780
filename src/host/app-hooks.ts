import Module, { type ResolveFnOutput, type ResolveHook, type ResolveHookContext } from 'node:module';

// Module hooks for apps. Errors and transactions are told apart by class, so an app must get the very modules that the
// running command has, wherever the app lies and whichever copies are installed beside it.

const EXTENSION = import.meta.url.endsWith('.ts') ? 'ts' : 'js';

/** What to resolve from this file in place of a specifier, if the app must share it with the command. */
function shared(specifier: string): string | undefined {
  const [isEntry, entry = ''] = /^partiture-ts(\/[\w-]+)?$/.exec(specifier) ?? [];
  if (isEntry) return new URL(`..${entry}/index.${EXTENSION}`, import.meta.url).href;
  return /^xstate(\/|$)/.test(specifier) ? specifier : undefined;
}

/** An app that has no zod beside it gets the command's. */
const isZod = (specifier: string): boolean => /^zod(\/|$)/.test(specifier);

const fromHere = (context: ResolveHookContext): ResolveHookContext => ({ ...context, parentURL: import.meta.url });

/** Loads TypeScript as an ES module even in a package without "type", since CommonJS imports would bypass these hooks. */
function typescriptAsModule(resolved: ResolveFnOutput): ResolveFnOutput {
  // The query is tsx's own mark for CommonJS, and would make two modules of one file.
  const [, typescript] = /^(file:[^?]*?\.tsx?)(?:$|(?:\?|%3F)tsx-commonjs)/.exec(resolved.url) ?? [];
  return typescript ? { ...resolved, url: typescript, format: 'module' } : resolved;
}

/** The hook for `module.register`, which loads this file in a thread of its own. */
export const resolve: ResolveHook = async (specifier, context, next) => {
  const ours = shared(specifier);
  if (ours) return next(ours, fromHere(context));
  try {
    return typescriptAsModule(await next(specifier, { ...context }));
  } catch (thrown) {
    if (isZod(specifier)) return next(specifier, fromHere(context));
    throw thrown;
  }
};

/** The hook for `module.registerHooks`. Node.js also asks it about each `require`, which it leaves alone. */
function resolveSync(
  specifier: string,
  context: ResolveHookContext,
  next: (specifier: string, context: ResolveHookContext) => ResolveFnOutput,
): ResolveFnOutput {
  if ([...context.conditions].includes('require')) return next(specifier, context);
  const ours = shared(specifier);
  if (ours) return next(ours, fromHere(context));
  try {
    return typescriptAsModule(next(specifier, { ...context }));
  } catch (thrown) {
    if (isZod(specifier)) return next(specifier, fromHere(context));
    throw thrown;
  }
}

/**
 * The first release of each line of Node.js in which tsx uses `registerHooks`, since earlier ones mishandle CommonJS. Our
 * hook is asked before that of tsx only if both are of one kind.
 */
const FIRST_WITH_SYNC_HOOKS: Readonly<Record<number, string>> = { 22: '22.22.3', 24: '24.11.1', 25: '25.1.0' };

function hasSyncHooks(version: string): boolean {
  const first = FIRST_WITH_SYNC_HOOKS[parseInt(version)] ?? '26.0.0';
  return version.localeCompare(first, 'en', { numeric: true }) >= 0;
}

/** Makes later imports in this process resolve through these hooks. */
export function registerAppHooks(): void {
  // The declarations are those of Node.js 20, which has no registerHooks.
  const { registerHooks } = Module as { registerHooks?: (hooks: { resolve: typeof resolveSync }) => unknown };
  if (registerHooks && hasSyncHooks(process.versions.node)) registerHooks({ resolve: resolveSync });
  else Module.register(import.meta.url);
}
