// Which rows a Delta table has gained since some of its files were appended elsewhere. Compaction moves old rows to new
// files, so only the log can tell.

import { type BucketlineError, failure } from '../../common/errors.js';
import { type Action, type AddFile, decodePath } from './actions.js';
import { readCommit, type Snapshot } from './log.js';

const OR_REPLACE = 'Replace the output with --overwrite in place of --append; the cache answers for the old rows.';
/** These write rows again that they leave as they were, beside those that they change. */
const REWRITING = ['UPDATE', 'MERGE', 'DELETE'];

interface Commit {
  version: number;
  operation: string;
  changesRows: boolean;
  /** By path. A file that only gets another deletion vector is in `shrunk` alone. */
  added: Map<string, AddFile>;
  shrunk: Map<string, AddFile>;
  removed: string[];
}

function toCommit(version: number, actions: readonly Action[]): Commit {
  const adds = actions.flatMap(({ add }) => (add ? [[decodePath(add.path), add] as const] : []));
  const removed = new Set(actions.flatMap(({ remove }) => (remove ? decodePath(remove.path) : [])));
  const shrunk = new Map(adds.filter(([path]) => removed.has(path)));
  return {
    version,
    operation: String(actions.find(({ commitInfo }) => commitInfo)?.commitInfo?.operation).toUpperCase(),
    changesRows: actions.some(({ add, remove }) => (add ?? remove)?.dataChange),
    added: new Map(adds.filter(([path]) => !shrunk.has(path))),
    shrunk,
    removed: [...removed].filter((path) => !shrunk.has(path)),
  };
}

const cannotTell = ({ log }: Snapshot, reason: string): BucketlineError =>
  failure(`The new rows of ${log.table} cannot be told from those that were appended before: ${reason}.`, OR_REPLACE);

/** The commits since the table had only known files, oldest first. Undefined if it was made or replaced since. */
async function readCommitsSince(snapshot: Snapshot, isKnown: (path: string) => boolean): Promise<Commit[] | undefined> {
  const live = new Set(snapshot.files.map(({ path }) => decodePath(path)));
  const unknown = new Set([...live].filter((path) => !isKnown(path)));
  const commits: Commit[] = [];
  for (let version = snapshot.version; unknown.size > 0; version--) {
    if (!snapshot.log.commits.has(version)) throw cannotTell(snapshot, `its log no longer has version ${version}`);
    const commit = toCommit(version, await readCommit(snapshot.log.table, version));
    for (const path of commit.added.keys()) for (const set of [live, unknown]) set.delete(path);
    if (live.size === 0 && commit.changesRows && !REWRITING.includes(commit.operation)) return undefined;
    for (const path of commit.removed) for (const set of isKnown(path) ? [live] : [live, unknown]) set.add(path);
    commits.push(commit);
  }
  return commits.reverse();
}

/**
 * The files that hold just the new rows, some of which a compaction may have taken out of the table. Undefined if all
 * rows are new. Old rows that were deleted are passed over, and ones that were changed are refused.
 */
export async function findNewFiles(
  snapshot: Snapshot,
  isKnown: (path: string) => boolean,
): Promise<AddFile[] | undefined> {
  const commits = await readCommitsSince(snapshot, isKnown);
  const fresh = new Map<string, AddFile>();
  /** A compaction has put new rows in one file with old ones. */
  let isMixed = false;
  for (const { version, operation, changesRows, added, shrunk, removed } of commits ?? []) {
    const touchesOld = [...removed, ...shrunk.keys()].some((path) => !fresh.has(path));
    if (!changesRows && touchesOld) {
      isMixed ||= removed.some((path) => fresh.has(path));
      continue;
    }
    const isRewrite = touchesOld && added.size > 0;
    const onlyDeletesOld = operation === 'DELETE' && !removed.some((path) => fresh.has(path));
    if ((isRewrite && !onlyDeletesOld) || (touchesOld && isMixed))
      throw cannotTell(snapshot, `version ${version} changed files that hold old rows`);
    for (const path of removed) fresh.delete(path);
    for (const [path, file] of shrunk) if (fresh.has(path)) fresh.set(path, file);
    for (const [path, file] of isRewrite ? [] : added) if (!isKnown(path)) fresh.set(path, file);
  }
  return commits && [...fresh.values()];
}
