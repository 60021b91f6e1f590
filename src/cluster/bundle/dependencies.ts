import { relative } from 'node:path';
import { usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import { type Flags, flagOf } from '../../common/options.js';
import type { DependencyCollector } from '../../plugins/definition.js';
import { findPlugin } from '../../plugins/index.js';
import { isLocal } from '../../storage/paths.js';
import type { JobFiles } from './job-files.js';

export const relativePath = (path: string): string => {
  const near = relative('.', path);
  return near.startsWith('../') ? near : `./${near}`;
};

/**
 * Adds the files and the model that a plugin's flags name to `jobFiles`. Resolves to the variables that it reads, and to
 * the flags with every path made to start from the current folder, as it must in a bundle.
 */
export async function packPlugin(
  plugin: string,
  given: Readonly<Flags>,
  jobFiles: JobFiles,
  hooks: Hooks & { dryRun?: boolean },
): Promise<{ flags: Flags; variables: string[] }> {
  const definition = findPlugin(plugin);
  const flags = { ...given };
  const variables: string[] = [];
  for (const [key, reference] of Object.entries((await definition.load()).references)) {
    const collector: DependencyCollector = {
      addFile(path) {
        if (isLocal(path)) jobFiles.add(path, flagOf(key));
        else variables.push(...variablesOfPaths([path]));
        return isLocal(path) ? relativePath(path) : path;
      },
      addFolder(path) {
        jobFiles.addEmptyFolder(path);
        return relativePath(path);
      },
      async addLocalModel(name) {
        const folder = await jobFiles.addModel(name, hooks, hooks.dryRun);
        return folder ? relativePath(folder) : name;
      },
      addVariables: (names) => void variables.push(...names),
    };
    const value = given[key] ?? definition.options[key].default;
    const packed: unknown[] = [];
    for (const each of [value].flat())
      packed.push(typeof each === 'string' ? await reference?.collect(each, collector, given) : each);
    if (!Array.isArray(value) && packed[0] !== value) flags[key] = packed[0];
  }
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

export const variablesOfPaths = (paths: readonly string[]): string[] => [
  ...(paths.some((path) => /^s3a?:/i.test(path)) ? AMAZON : []),
  ...(paths.some((path) => /^gs:/i.test(path)) ? GOOGLE : []),
];

export const readVariables = (names: readonly string[]): Record<string, string> =>
  Object.fromEntries(names.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : [])));

/** Refuses a variable that the user named and did not set. The name is not shown, since it may be a value. */
export function checkVariables(names: readonly string[], flag: string): void {
  const unset = names.find((name) => !process.env[name]);
  if (unset === undefined) return;
  const which = /^[A-Z_][A-Z\d_]*$/.test(unset) ? `the variable ${unset} is not set` : 'that is no name of a variable';
  throw usageError(`${flag}: ${which}.`, 'Export the variable. The flag takes only the names of variables.');
}
