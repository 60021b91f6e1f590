// The log says which files a table has. A writer needs that to replace them, and a reader to put them in order.
import { mapConcurrent } from '../../common/concurrent.js';
import { type BucketlineError, failure, usageError } from '../../common/errors.js';
import { toJson } from '../../common/json.js';
import { list, readText, stat } from '../../storage/files.js';
import { basename, capabilitiesOf, join } from '../../storage/paths.js';
import {
  type Action,
  type AddFile,
  changesRows,
  decodePath,
  keyOf,
  type Metadata,
  type Protocol,
  type RemoveFile,
  type Transaction,
} from './actions.js';

export const LOG_FOLDER = '_delta_log';

const COMMITS_AT_ONCE = 16;
const COMMIT = /^(\d{20})\.json$/;
const CHECKPOINT = /^(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10})|\.([\da-f-]{36}))?\.(?:parquet|json)$/;
const STATE_COLUMNS = ['add', 'remove', 'metaData', 'protocol', 'txn', 'domainMetadata', 'sidecar'];

export interface Log {
  table: string;
  commits: Set<number>;
  /** The files of one whole checkpoint for each version that has any. */
  checkpoints: Map<number, string[]>;
  /** Undefined before the first commit. */
  latest?: number;
}

/** A table at one version. */
export interface Snapshot {
  log: Log;
  version: number;
  protocol: Protocol;
  metadata: Metadata;
  /** Oldest first. */
  files: AddFile[];
  /** The files of the log that it was read from. */
  logFiles: string[];
  /** Set if only the rows of these are to be read. They need no longer be among `files`. */
  newFiles?: AddFile[];
  /** The latest of each application. */
  transactions: Map<string, Transaction>;
  /** These two are only handed on to a checkpoint. */
  tombstones: RemoveFile[];
  domains: Array<NonNullable<Action['domainMetadata']>>;
}

export const commitPath = (table: string, version: number, extension = 'json'): string =>
  join(table, LOG_FOLDER, `${String(version).padStart(20, '0')}.${extension}`);

const damaged = (table: string, cause: string): BucketlineError =>
  failure(
    `${table} is a Delta table whose log is damaged: ${cause}.`,
    `Restore ${LOG_FOLDER}, or copy the table again.`,
  );

/** Undefined unless the path is a folder with a log. */
export async function listLog(table: string): Promise<Log | undefined> {
  const folder = join(table, LOG_FOLDER);
  if (!capabilitiesOf(table).canList || (await stat(table))?.kind !== 'folder') return undefined;
  const names = (await list(folder)).sort();
  if (names.length === 0 && !(await stat(folder))) return undefined;

  const log: Log = { table, commits: new Set(), checkpoints: new Map() };
  const pieces = new Map<string, string[]>();
  for (const name of names) {
    const [, commit] = COMMIT.exec(name) ?? [];
    const [, checkpoint, count = '1', id] = CHECKPOINT.exec(name) ?? [];
    if (commit) log.commits.add(Number(commit));
    if (checkpoint) {
      const key = `${checkpoint} ${count} ${id}`;
      const found = [...(pieces.get(key) ?? []), join(folder, name)];
      pieces.set(key, found);
      if (found.length < Number(count)) continue;
      log.checkpoints.set(Number(checkpoint), found);
    }
    if (commit ?? checkpoint) log.latest = Number(commit ?? checkpoint);
  }
  return log;
}

async function readLines(table: string, path: string): Promise<Action[]> {
  const text = await readText(path);
  if (!text?.trim()) throw damaged(table, `${basename(path)} is ${text === undefined ? 'missing' : 'empty'}`);
  try {
    return text.split('\n').flatMap((line) => (line.trim() ? { ...JSON.parse(line) } : []));
  } catch {
    throw damaged(table, `${basename(path)} is not JSON`);
  }
}

export const readCommit = (table: string, version: number): Promise<Action[]> =>
  readLines(table, commitPath(table, version));

async function* parquetActions(path: string): AsyncGenerator<Action> {
  const [{ readFileMeta }, { TableReader }, { rowReader }] = await Promise.all([
    import('../../formats/parquet/file-meta.js'),
    import('../../formats/parquet/table-reader.js'),
    import('../../table/values.js'),
  ]);
  const part = await readFileMeta(path);
  const positions = part.schema.columns.flatMap(({ node }, position) =>
    STATE_COLUMNS.includes(node.name) ? position : [],
  );
  for await (const batch of new TableReader(part.schema, positions).batches([part])) {
    const rowAt = rowReader(batch);
    // Through JSON, so that maps and long integers are as a commit has them.
    for (let row = 0; row < batch.rows; row++) yield JSON.parse(toJson(rowAt(row)));
  }
}

async function* checkpointActions(table: string, path: string, onFile: (path: string) => void): AsyncGenerator<Action> {
  onFile(path);
  for await (const action of path.endsWith('.json') ? await readLines(table, path) : parquetActions(path)) {
    if (!action.sidecar) yield action;
    else
      yield* checkpointActions(
        table,
        join(table, LOG_FOLDER, '_sidecars', basename(decodePath(action.sidecar.path))),
        onFile,
      );
  }
}

function* versionsFrom(first: number, last: number): Generator<number> {
  for (let version = first; version <= last; version++) yield version;
}

function checkVersion({ table, commits, checkpoints, latest }: Log, wanted: number | undefined): number {
  if (latest === undefined)
    throw failure(
      `${table} is a Delta table with no commit in its log.`,
      'Run the command that writes it again, or wait until it is done.',
    );
  const oldest = commits.has(0) ? 0 : Math.min(...checkpoints.keys());
  if (oldest > latest) throw damaged(table, 'it has neither its first commit nor a checkpoint');
  if (wanted !== undefined && (wanted < oldest || wanted > latest))
    throw usageError(
      `--table-version: ${table} has no version ${wanted}${wanted < oldest ? ' any more' : ''}.`,
      `Give one from ${oldest} to ${latest}.`,
    );
  return wanted ?? latest;
}

export async function readSnapshot(log: Log, wanted?: number): Promise<Snapshot> {
  const { table } = log;
  const version = checkVersion(log, wanted);
  const files = new Map<string, AddFile>();
  const tombstones = new Map<string, RemoveFile>();
  const transactions = new Map<string, Transaction>();
  const domains = new Map<string, Snapshot['domains'][number]>();
  const latest: Pick<Action, 'protocol' | 'metaData'> = {};
  function apply({ add, remove, metaData, protocol, txn, domainMetadata }: Action): void {
    if (add) files.set(keyOf(add), add);
    if (remove) tombstones.set(keyOf(remove), remove);
    if (txn) transactions.set(txn.appId, txn);
    if (domainMetadata) domains.set(domainMetadata.domain, domainMetadata);
    latest.metaData = metaData ?? latest.metaData;
    latest.protocol = protocol ?? latest.protocol;
  }

  const start = Math.max(-1, ...[...log.checkpoints.keys()].filter((each) => each <= version));
  const logFiles = [...versionsFrom(start, version)]
    .filter((each) => log.commits.has(each))
    .map((each) => commitPath(table, each));
  for (const path of log.checkpoints.get(start) ?? [])
    for await (const action of checkpointActions(table, path, (each) => logFiles.push(each))) apply(action);
  const commits = mapConcurrent(versionsFrom(start + 1, version), COMMITS_AT_ONCE, (each) => readCommit(table, each));
  for await (const actions of commits) {
    for (const { remove } of actions) if (remove) files.delete(keyOf(remove));
    actions.forEach(apply);
  }

  const { protocol, metaData } = latest;
  if (!protocol || !metaData?.schemaString) throw damaged(table, `it gives no ${protocol ? 'schema' : 'protocol'}`);
  return {
    log,
    version,
    protocol,
    metadata: { ...metaData, configuration: metaData.configuration ?? {} },
    // Not in the order of the log, which a checkpoint does not keep.
    files: [...files.values()].sort((a, b) => a.modificationTime - b.modificationTime || (a.path < b.path ? -1 : 1)),
    transactions,
    logFiles,
    tombstones: [...tombstones].flatMap(([key, remove]) => (files.has(key) ? [] : remove)),
    domains: [...domains.values()].filter(({ removed }) => !removed),
  };
}

/** The latest commit that changed rows or is bucketline's, if the log still has it. Compaction changes none. */
export async function readLastChange({
  log,
  version,
}: Snapshot): Promise<{ version: number; actions: Action[] } | undefined> {
  for (let at = version; log.commits.has(at); at--) {
    const actions = await readCommit(log.table, at);
    if (actions.some((action) => changesRows(action) || action.commitInfo?.bucketline)) return { version: at, actions };
  }
  return undefined;
}
