import { spawnSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import Module, { createRequire, register } from 'node:module';
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { failure, messageOf } from '../../../common/errors.js';
import { FatalError } from '../../../engine/call-errors.js';
import { PROVIDED_MODULES } from './local-files.js';
import { type CodeHash, ModuleFiles } from './module-files.js';

export type UserFunction = (...args: unknown[]) => unknown;

const require = createRequire(import.meta.url);

/** Node 20 has no hook for `require`. */
function hookRequire(onResolved: (path: string) => void): void {
  const loader = Module as unknown as { _resolveFilename(request: string, ...rest: unknown[]): string };
  const resolve = loader._resolveFilename.bind(loader);
  const provided = new Map(Object.entries(PROVIDED_MODULES).map(([name, target]) => [name, require.resolve(target)]));
  loader._resolveFilename = (request, ...rest) => {
    try {
      const path = resolve(request, ...rest);
      if (isAbsolute(path)) onResolved(path);
      return path;
    } catch (error) {
      if (!provided.has(request)) throw error;
      return provided.get(request) as string;
    }
  };
}

/** Node tells the line of a syntax error in an ES module only when it prints the error itself. */
function placeOf(error: unknown, files: readonly string[]): string {
  const stack = (error as Error)?.stack ?? '';
  if (error instanceof SyntaxError && !/^\S+:\d+\n/.test(stack)) {
    for (const file of files
      .filter((path) => /\.m?js$/.test(path))
      .reverse()
      .slice(0, 10)) {
      const place = /^.+:\d+$/m.exec(spawnSync(process.execPath, ['--check', file], { encoding: 'utf8' }).stderr)?.[0];
      if (place) return `${place}: `;
    }
  }
  const place = /^\S+:\d+(?=\n)/.exec(stack)?.[0];
  return place ? `${place}: ` : '';
}

const isCallable = (value: unknown): value is UserFunction =>
  typeof value === 'function' && !/^class\b/.test(Function.prototype.toString.call(value));

/** With the methods of its class, if it has one. */
function membersOf(object: object): Array<[string, unknown]> {
  const prototype = Object.getPrototypeOf(object);
  const hasClass = typeof object === 'object' && !Array.isArray(object) && prototype && prototype !== Object.prototype;
  const inherited = Object.entries(Object.getOwnPropertyDescriptors(hasClass ? prototype : {}));
  return [
    ...inherited.flatMap(
      ([name, { value }]): Array<[string, unknown]> => (name === 'constructor' ? [] : [[name, value]]),
    ),
    ...Object.entries(object),
  ];
}

export interface ImportedModule {
  functions: Map<string, UserFunction>;
  code: CodeHash;
  /** Call before giving a result. It throws if the function has imported code that was edited after it was hashed. */
  checkLaterImports(warn: (message: string) => void): void;
}

export async function importModule(path: string): Promise<ImportedModule> {
  const entry = realpathSync(path);
  // So that an error in TypeScript names its own line.
  process.setSourceMapsEnabled(true);
  const { port1, port2 } = new MessageChannel();
  register(new URL('./hooks.js', import.meta.url), { data: { port: port2 }, transferList: [port2] });
  const required = new Set<string>();
  hookRequire((file) => required.add(file));
  /** The files that have been imported or required since the last call. */
  function takeLoaded(): string[] {
    const files = [...required].filter((file) => require.cache[file]);
    required.clear();
    for (let next = receiveMessageOnPort(port1); next; next = receiveMessageOnPort(port1)) files.push(next.message);
    return files;
  }
  const exported = await import(pathToFileURL(entry).href).catch((error: unknown) => {
    const message = messageOf(error).split('\nRequire stack:')[0].replace(/\.$/, '');
    throw failure(
      `Cannot load ${path}: ${placeOf(error, takeLoaded())}${message}.`,
      'Fix the module. Nothing was done.',
      error,
    );
  });
  // Node finds only some of the names that CommonJS exports.
  const whole = exported.default;
  const members = require.cache[entry] || typeof whole === 'object' ? membersOf(Object(whole)) : [];
  const bound = members.map(([name, member]): [string, unknown] => [
    name,
    isCallable(member) ? Object.assign(member.bind(whole), member) : member,
  ]);
  const functions = [...Object.entries(exported), ...bound].filter(
    (entry): entry is [string, UserFunction] => isCallable(entry[1]) && entry[0] !== 'module.exports',
  );
  const loaded = new Set([...takeLoaded(), ...Object.keys(require.cache)]);
  const files = new ModuleFiles(entry, [...loaded]);
  let edited: string | undefined;

  function checkLaterImports(warn: (message: string) => void): void {
    for (const file of takeLoaded()) {
      const state = loaded.has(file) ? 'covered' : files.check(file);
      loaded.add(file);
      if (state === 'edited') edited = file;
      if (state === 'unknown')
        warn(
          `The function imported ${file} by a computed path, so a later run will not see an edit of it. Write its relative path in the module, or use --refresh after an edit.`,
        );
    }
    if (edited) throw new FatalError(`${edited} was edited during the run.`, { remedy: 'Run the same command again.' });
  }
  return { functions: new Map(functions), code: files.code, checkLaterImports };
}
