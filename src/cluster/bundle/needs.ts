import { existsSync, statSync } from 'node:fs';
import { isAbsolute, relative } from 'node:path';
import { parse, quote } from 'shell-quote';
import { usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { Declarations } from '../../common/options.js';
import { candidatesOf, IN_FOLDER } from '../../plugins/exec/command-words.js';
import { builtInPlugins, type PluginName } from '../../plugins/index.js';
import { chooseModel } from '../../plugins/providers/choose.js';
import { endpointOf } from '../../plugins/providers/endpoint.js';
import { inlineOrFile } from '../../plugins/template.js';
import { isUrl } from '../../storage/paths.js';
import type { Luggage } from './luggage.js';

export type Flags = Record<string, unknown>;

/** What a plugin reads from this machine, apart from its files. */
export interface Needs {
  /** With every path made to start from the current folder, as it must in a bundle. */
  flags: Flags;
  variables: string[];
}

const VARIABLE = /\{\{\s*env\.([^{}]*?)\s*\}\}/g;

export const fromHere = (path: string): string => {
  const near = relative('.', path);
  return near.startsWith('../') ? near : `./${near}`;
};

function packModule(reference: string, luggage: Luggage): string {
  const at = existsSync(reference) ? -1 : reference.lastIndexOf('#');
  const [path, name] = at < 0 ? [reference, ''] : [reference.slice(0, at), reference.slice(at)];
  luggage.add(path, '--module');
  return fromHere(path) + name;
}

/** A program or file that is named by its full path is taken to be on every machine. */
function packCommand(command: string, luggage: Luggage): string {
  for (const { word, path } of candidatesOf(command)) {
    const isOwn = !isAbsolute(word) && !word.startsWith('~') && existsSync(path) && statSync(path).isFile();
    if (isOwn) luggage.add(path, '--command');
  }
  return command.replace(IN_FOLDER, (all, word: string, rest: string) => {
    const [folder] = parse(word);
    if (typeof folder !== 'string' || !existsSync(folder)) return all;
    luggage.addPlace(folder);
    return `cd ${quote([fromHere(folder)])}${rest}`;
  });
}

function variablesOfModel(plugin: PluginName, model: string, flags: Flags): string[] {
  const choice = chooseModel(model, plugin === 'embed' ? 'embeddings' : 'chat');
  const { provider, keyVariables } = endpointOf(choice, flags);
  const versions = provider.name === 'azure' ? ['OPENAI_API_VERSION'] : [];
  return [...keyVariables, ...versions, provider.baseUrlVariable ?? []].flat();
}

/** Puts the files and the model that a plugin's flags name into the luggage. */
export async function packPlugin(
  plugin: PluginName,
  given: Flags,
  luggage: Luggage,
  hooks: Hooks & { dryRun?: boolean },
): Promise<Needs> {
  const declared: Declarations = builtInPlugins[plugin].options;
  const flags = { ...given };
  const texts: string[] = [];
  const variables: string[] = [];
  for (const [key, option] of Object.entries(declared)) {
    const value = given[key] ?? option.default;
    texts.push(...[value].flat().filter((each) => typeof each === 'string'));
    if (typeof value !== 'string') continue;
    if (key === 'module' && isUrl(value)) variables.push(...variablesOfPaths([value]));
    else if (key === 'module') flags[key] = packModule(value, luggage);
    else if (key === 'command') flags[key] = packCommand(value, luggage);
    else if (key === 'model' && !value.startsWith('local:')) variables.push(...variablesOfModel(plugin, value, given));
    else if (key === 'model') {
      const folder = await luggage.addModel(value.slice('local:'.length), hooks, hooks.dryRun);
      if (folder) flags[key] = `local:${fromHere(folder)}`;
    } else if (option.placeholder?.endsWith('@file') && /^@[^@]/.test(value)) {
      const path = value.slice(1);
      texts.push(await inlineOrFile(value, `--${key}`));
      if (isUrl(path)) variables.push(...variablesOfPaths([path]));
      else {
        luggage.add(path, `--${key}`);
        flags[key] = `@${fromHere(path)}`;
      }
    }
  }
  variables.push(...texts.flatMap((text) => [...text.matchAll(VARIABLE)].map(([, name]) => name)));
  return { flags, variables };
}

/** An executor may have a role of its own, and on EMR it has. */
export const isAmazonVariable = (name: string): boolean => AMAZON.includes(name);

const AMAZON = [
  'ENDPOINT_URL',
  'ENDPOINT_URL_S3',
  'REGION',
  'DEFAULT_REGION',
  'ACCESS_KEY_ID',
  'SECRET_ACCESS_KEY',
  'SESSION_TOKEN',
  'EC2_METADATA_DISABLED',
].map((name) => `AWS_${name}`);
const GOOGLE = ['GS_ACCESS_KEY_ID', 'GS_SECRET_ACCESS_KEY', 'GS_ENDPOINT_URL'];

/** The variables by which these paths are reached. */
export const variablesOfPaths = (paths: readonly string[]): string[] => [
  ...(paths.some((path) => /^s3a?:/i.test(path)) ? AMAZON : []),
  ...(paths.some((path) => /^gs:/i.test(path)) ? GOOGLE : []),
];

/** Those of the variables that are set. */
export const valuesOf = (names: readonly string[]): Record<string, string> =>
  Object.fromEntries(names.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : [])));

/** Refuses a variable that the user named and did not set. The name is not shown, since it may be a value. */
export function checkVariables(names: readonly string[], flag: string): void {
  const unset = names.find((name) => !process.env[name]);
  if (unset === undefined) return;
  const which = /^[A-Z_][A-Z\d_]*$/.test(unset) ? `the variable ${unset} is not set` : 'that is no name of a variable';
  throw usageError(`${flag}: ${which}.`, 'Export the variable, and give its name alone.');
}
