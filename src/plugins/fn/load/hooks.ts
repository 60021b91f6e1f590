// Node's module hooks for a user's module: TypeScript, imports without an extension, and packages that bucketline provides.
import { readFileSync } from 'node:fs';
import type { LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { MessagePort } from 'node:worker_threads';
import { findLocal, isLocalSpecifier, PROVIDED_MODULES } from './local-files.js';

let loaded: MessagePort;

export const initialize = ({ port }: { port: MessagePort }): void => {
  loaded = port;
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  try {
    return await next(specifier, context);
  } catch (error) {
    if (Object.hasOwn(PROVIDED_MODULES, specifier))
      return next(PROVIDED_MODULES[specifier], { ...context, parentURL: import.meta.url });
    const { parentURL = '' } = context;
    const path =
      isLocalSpecifier(specifier) && parentURL.startsWith('file:') && findLocal(specifier, fileURLToPath(parentURL));
    if (!path) throw error;
    return next(pathToFileURL(path).href, context);
  }
};

async function withoutTypes(path: string): Promise<string> {
  const { transformSync } = await import('oxc-transform');
  const source = readFileSync(path, 'utf8');
  const { code, map, errors } = transformSync(path, source, { lang: 'ts', sourceType: 'module', sourcemap: true });
  const error = errors.find(({ severity }) => severity === 'Error');
  const inlineMap = Buffer.from(JSON.stringify({ ...map, sources: [pathToFileURL(path).href] })).toString('base64');
  if (!error) return `${code}\n//# sourceMappingURL=data:application/json;base64,${inlineMap}`;
  const line = Buffer.from(source).subarray(0, error.labels[0]?.start).toString().split('\n').length;
  throw new Error(`${path}:${line}: ${error.message}`);
}

export const load: LoadHook = async (url, context, next) => {
  if (!url.startsWith('file:')) return next(url, context);
  const path = fileURLToPath(url);
  loaded.postMessage(path);
  if (/\.m?ts$/.test(path)) return { format: 'module', source: await withoutTypes(path), shortCircuit: true };
  // TypeScript and bundlers import JSON without the attribute that Node asks for.
  const importAttributes = path.endsWith('.json') ? { type: 'json' } : context.importAttributes;
  return next(url, { ...context, importAttributes });
};
