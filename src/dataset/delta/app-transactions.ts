// Which input files a table holds. Each is a transaction in the commit that added its rows, since checkpoints keep
// those and compaction leaves them alone. Its version is that of the commit.

import { failure } from '../../common/errors.js';
import { formatNames } from '../../common/format.js';
import { placeOf, type Sources } from '../sources.js';
import type { Action } from './actions.js';
import type { Snapshot } from './log.js';

const ENTRY = /^bucketline:(\w+:\w+):(\w+)$/;
/** Entries from before this one are of rows that have been replaced. */
const START = 'bucketline:start';

function entriesOf(snapshot: Snapshot | undefined): Map<string, { filterHash: string; version: number }> {
  const entries = new Map<string, { filterHash: string; version: number }>();
  if (!snapshot?.files.length) return entries;
  const start = snapshot.transactions.get(START)?.version ?? 0;
  for (const { appId, version } of snapshot.transactions.values()) {
    const [, id, filterHash] = ENTRY.exec(appId) ?? [];
    if (id && version >= start) entries.set(id, { filterHash, version });
  }
  return entries;
}

/** The ids of the files whose rows the table has, as the options with this hash choose them. */
export const appendedIds = (snapshot: Snapshot | undefined, filterHash: string): Set<string> =>
  new Set([...entriesOf(snapshot)].flatMap(([id, entry]) => (entry.filterHash === filterHash ? id : [])));

/** The version by which the table had all of an input, or undefined if it has none. A part of one is refused. */
export function appendedAt(snapshot: Snapshot | undefined, { files, filterHash }: Sources): number | undefined {
  const entries = entriesOf(snapshot);
  const known = files.filter(({ id }) => entries.has(id));
  if (known.length === 0) return undefined;
  const table = snapshot?.log.table;
  if (known.some(({ id }) => entries.get(id)?.filterHash !== filterHash))
    throw failure(
      `Rows of ${formatNames(known)} were appended to ${table} before, with another --where, --distinct-on or --limit, or a --where that reads the clock or a random number.`,
      'Write the new rows to a file of their own and append that, or replace the table with --overwrite in place of --append.',
    );
  if (known.length < files.length) {
    const fresh = files.filter(({ id }) => !entries.has(id));
    throw failure(
      `A part of the input was appended to ${table} before: ${formatNames(known)}.`,
      `Give only what is new (${formatNames(fresh)}), or replace the table with --overwrite in place of --append; the cache answers for the old rows.`,
    );
  }
  return known.reduce((latest, { id }) => Math.max(latest, entries.get(id)?.version ?? 0), 0);
}

/** The files of a new input that stand where an appended one stood, and so may repeat its rows. */
export function rewrittenFiles(snapshot: Snapshot | undefined, { files }: Sources): string | undefined {
  const places = new Set([...entriesOf(snapshot).keys()].map(placeOf));
  return formatNames(files.filter(({ id, isGrowth }) => !isGrowth && places.has(placeOf(id)))) || undefined;
}

/** The actions that record an input. `isAlone` says that the table will hold no other. */
export function transactionActions({ files, filterHash }: Sources, version: number, isAlone: boolean): Action[] {
  const ids = new Set(files.map(({ id }) => `bucketline:${id}:${filterHash}`));
  const lastUpdated = Date.now();
  return [...(isAlone ? [START] : []), ...ids].map((appId) => ({ txn: { appId, version, lastUpdated } }));
}
