// Leaves out of an input what an earlier `--append` has added, so that one which grows adds just its new rows.

import type { OutputSpec } from '../formats/output-formats.js';
import { decodePath } from './delta/actions.js';
import { appendedIds } from './delta/app-transactions.js';
import { listLog, readSnapshot, type Snapshot } from './delta/log.js';
import { findNewFiles } from './delta/new-files.js';
import type { FoundFile } from './find-files.js';
import { deltaFileId, filesOfSnapshot, identifyFiles, placeOf, type SourceFile } from './sources.js';

/** The ids of the files that the output has. */
export type Appended = ReadonlySet<string>;

export async function readAppended({ output, append }: OutputSpec, filterHash: string): Promise<Appended | undefined> {
  const log = append ? await listLog(output) : undefined;
  return log?.latest === undefined ? undefined : appendedIds(await readSnapshot(log), filterHash);
}

/** A snapshot that is to be read in part, with what the output then records of it. */
export type GrownSnapshot = Snapshot & { sources?: SourceFile[] };

async function withoutOldRows(snapshot: Snapshot, appended: Appended): Promise<GrownSnapshot> {
  const place = placeOf(deltaFileId(snapshot, ''));
  if (![...appended].some((id) => placeOf(id) === place)) return snapshot;
  const newFiles = await findNewFiles(snapshot, (path) => appended.has(deltaFileId(snapshot, path)));
  if (!newFiles) return snapshot;
  // Also the files that compaction made of old rows, so that the next append need not look further back.
  const files = [...new Map([...newFiles, ...snapshot.files].map((file) => [decodePath(file.path), file])).values()];
  const sources = filesOfSnapshot({ ...snapshot, files }).filter(({ id }) => !appended.has(id));
  return { ...snapshot, newFiles, sources: sources.map((file) => ({ ...file, isGrowth: true })) };
}

export interface Inputs {
  snapshots: ReadonlyArray<GrownSnapshot | undefined>;
  files: readonly FoundFile[];
}

/** Inputs with nothing new are left whole, and the output then says that it has them. */
export async function withoutAppended(inputs: Inputs, appended: Appended | undefined): Promise<Inputs> {
  if (!appended?.size) return inputs;
  const ids = await identifyFiles(inputs.files);
  const files = inputs.files.filter((_, index) => !appended.has(ids[index].id));
  const ofTables = inputs.snapshots.flatMap((snapshot) => (snapshot ? filesOfSnapshot(snapshot) : []));
  if (files.length === 0 && ofTables.every(({ id }) => appended.has(id))) return inputs;
  const snapshots = inputs.snapshots.map((snapshot) => snapshot && withoutOldRows(snapshot, appended));
  return { files, snapshots: await Promise.all(snapshots) };
}
