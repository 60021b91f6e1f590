import { randomUUID } from 'node:crypto';
import { collect, mapAhead } from '../common/ahead.js';
import { canonicalJson } from '../common/canonical-json.js';
import { hashValue } from '../common/hash.js';
import { parseOptions } from '../common/options.js';
import { deltaVersionOf } from '../dataset/delta/index.js';
import { findFiles } from '../dataset/find-files.js';
import { MANIFEST } from '../dataset/format.js';
import type { Scratch } from '../dataset/scratch.js';
import { budgetOptions, cacheOptions, limitOptions } from '../jobs/options.js';
import { hashSecret } from '../plugins/secrets/credentials.js';
import { describe, listAll } from '../storage/files.js';
import { flagsOf } from './keys.js';
import type { PluginFacts } from './plugin-facts.js';
import type { Step } from './step.js';

// Hashes of all that a step's table depends on. No row is read to make them.

const FILES_AT_ONCE = 16;

/** These say how a table is made, and never what it holds. */
const MANNER = Object.keys({ ...limitOptions, ...budgetOptions, ...cacheOptions, overwrite: 0, keyEnv: 0 }).filter(
  (name) => name !== 'batchSize' && name !== 'everyRow',
);

/** Leases, checksums and markers come and go while the rows stay. */
const isLitter = (path: string): boolean =>
  path !== MANIFEST && path.split('/').some((name) => /^\.|^_[^=]*$/.test(name));

/** Undefined if nothing is there. With `anyVersion`, a Delta table stays the same through its commits. */
async function versionOf(path: string, anyVersion: boolean): Promise<string | undefined> {
  const entry = await describe(path);
  if (entry?.kind !== 'folder') return entry?.kind === 'other' ? randomUUID() : entry?.version;
  const delta = await deltaVersionOf(path);
  if (delta) return anyVersion ? delta.id : `${delta.id} ${delta.version}`;
  const files = (await listAll(path)).filter((file) => !isLitter(file.path));
  return hashValue(files.map((file) => [file.path, file.version]));
}

async function patternVersion(pattern: string, scratch: Scratch): Promise<string> {
  const files = await findFiles(pattern, scratch, {});
  const versions = mapAhead(files, FILES_AT_ONCE, async ({ path }) => [path, (await describe(path))?.version]);
  return hashValue(await collect(versions));
}

/** It throws for an input that is missing. */
export async function inputsHash({ sources, flags }: Step, scratch: Scratch): Promise<string> {
  const versions: string[] = [];
  for (const { path } of sources) {
    versions.push((await versionOf(path, flags.tableVersion !== undefined)) ?? (await patternVersion(path, scratch)));
  }
  return hashValue(versions);
}

/** Others may well write to a table that a step appends to. */
export const outputVersion = ({ output, flags }: Step): Promise<string | undefined> =>
  versionOf(output, !!flags.append);

/** A variable may have put a secret in the value. */
async function seal({ name, hasVariables }: Step, value: unknown): Promise<string> {
  if (!hasVariables) return hashValue(value);
  return hashSecret(canonicalJson(value), `bucketline step ${name}`);
}

export function settingsHash(step: Step): Promise<string> {
  const { plugin, sql, sources, output, flags } = step;
  const declared = Object.entries(flagsOf(plugin)).filter(([name]) => name in flags && !MANNER.includes(name));
  // Parsed, so that `a,b` and `[a, b]` are the same.
  const parsed = parseOptions(Object.fromEntries(declared), flags);
  return seal(step, [plugin, sql, sources.map(({ table, path }) => [table, path]), output, parsed]);
}

export const codeHash = async (step: Step, facts: PluginFacts | undefined): Promise<string> =>
  facts ? seal(step, facts.identity) : '';
