// Hashes of all that a step's table depends on. No row is read to make them.

import { randomUUID } from 'node:crypto';
import { canonicalJson } from '../common/canonical-json.js';
import { mapAll } from '../common/concurrent.js';
import { hashValue } from '../common/hash.js';
import { parseOptions } from '../common/options.js';
import { readDeltaVersion } from '../dataset/delta/index.js';
import { findFiles } from '../dataset/find-files.js';
import { MANIFEST } from '../dataset/manifest.js';
import { budgetOptions, cacheOptions, limitOptions } from '../options.js';
import type { PluginInfo } from '../plugins/definition.js';
import { batchApiOptions } from '../plugins/providers/options.js';
import { hashSecret } from '../plugins/secrets/credentials.js';
import { listAll, stat } from '../storage/files.js';
import type { Scratch } from '../storage/scratch.js';
import { flagsOf } from './keys.js';
import type { Step } from './step.js';

/** These say how a table is made, and never what it holds. */
const OPERATIONAL_FLAGS = Object.keys({
  ...limitOptions,
  ...budgetOptions,
  ...cacheOptions,
  ...batchApiOptions,
  overwrite: 0,
  minRows: 0,
  keyEnv: 0,
  keyCommand: 0,
}).filter((name) => name !== 'batchSize' && name !== 'everyRow');

/** Leases, checksums and markers come and go while the rows stay. */
const isMarkerFile = (path: string): boolean =>
  path !== MANIFEST && path.split('/').some((name) => /^\.|^_[^=]*$/.test(name));

/** Undefined if nothing is there. With `anyVersion`, a Delta table stays the same through its commits. */
async function readVersion(path: string, anyVersion: boolean): Promise<string | undefined> {
  const entry = await stat(path);
  if (entry?.kind !== 'folder') return entry?.kind === 'other' ? randomUUID() : entry?.version;
  const delta = await readDeltaVersion(path);
  if (delta) return anyVersion ? delta.id : `${delta.id} ${delta.version}`;
  const files = (await listAll(path)).filter((file) => !isMarkerFile(file.path));
  return hashValue(files.map((file) => [file.path, file.version]));
}

async function readPatternVersion(pattern: string, scratch: Scratch): Promise<string> {
  const files = await findFiles(pattern, { scratch });
  const versions = await mapAll(files, async ({ path }) => [path, (await stat(path))?.version]);
  return hashValue(versions);
}

/** It throws for an input that is missing. */
export async function hashInputs({ sources, flags }: Step, scratch: Scratch): Promise<string> {
  const versions: string[] = [];
  for (const { path } of sources) {
    versions.push(
      (await readVersion(path, flags.tableVersion !== undefined)) ?? (await readPatternVersion(path, scratch)),
    );
  }
  return hashValue(versions);
}

/** Others may well write to a table that a step appends to. */
export const readOutputVersion = ({ output, flags }: Step): Promise<string | undefined> =>
  readVersion(output, !!flags.append);

/** A variable may have put a secret in the value. */
async function hashSettings({ name, hasVariables }: Step, value: unknown): Promise<string> {
  if (!hasVariables) return hashValue(value);
  return hashSecret(canonicalJson(value), `bucketline step ${name}`);
}

export function settingsHash(step: Step): Promise<string> {
  const { plugin, sql, sources, output, flags } = step;
  const declared = Object.entries(flagsOf(plugin)).filter(
    ([name]) => name in flags && !OPERATIONAL_FLAGS.includes(name),
  );
  // Parsed, so that `a,b` and `[a, b]` are the same.
  const parsed = parseOptions(Object.fromEntries(declared), flags);
  return hashSettings(step, [plugin, sql, sources.map(({ table, path }) => [table, path]), output, parsed]);
}

export const codeHash = async (step: Step, info: PluginInfo | undefined): Promise<string> =>
  info ? hashSettings(step, info.identity) : '';
