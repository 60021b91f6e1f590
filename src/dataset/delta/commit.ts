import { sum } from '../../common/collections.js';
import { hashValue } from '../../common/hash.js';
import { parseStamp, type Stamp } from '../manifest.js';
import type { Sources } from '../sources.js';
import { type Action, type AddFile, encodePath } from './actions.js';
import { transactionActions } from './app-transactions.js';
import type { DataFile } from './data-files.js';
import { readLastChange, type Snapshot } from './log.js';
import type { SchemaPlan } from './plan-schema.js';

const MAX_NAMED_INPUTS = 100;

export interface Change {
  id: string;
  isAppend: boolean;
  files: readonly DataFile[];
  partitionColumns: readonly string[];
  /** Those that the rows were found to meet. */
  constraints: SchemaPlan['constraints'];
  sources: Sources;
  stamp: Stamp;
}

export function commitText(snapshot: Snapshot | undefined, plan: SchemaPlan, change: Change): string {
  const { id, isAppend, files, sources, stamp } = change;
  const timestamp = Date.now();
  const replaced = isAppend ? [] : (snapshot?.files ?? []);
  const commitInfo: Action['commitInfo'] = {
    timestamp,
    operation: 'WRITE',
    operationParameters: {
      mode: isAppend ? 'Append' : 'Overwrite',
      partitionBy: JSON.stringify(plan.partitionColumns),
    },
    readVersion: snapshot?.version,
    isolationLevel: 'Serializable',
    isBlindAppend: isAppend,
    operationMetrics: {
      numFiles: String(files.length),
      numOutputRows: String(stamp.rows),
      numOutputBytes: String(sum(files, ({ size }) => size)),
    },
    engineInfo: 'bucketline',
    txnId: id,
    bucketline: {
      mode: isAppend ? 'append' : 'overwrite',
      stamp,
      schema: hashValue(JSON.parse(plan.schemaString)),
      inputs: sources.files.slice(0, MAX_NAMED_INPUTS).map(({ name }) => name),
    },
  };
  const actions: Action[] = [
    { commitInfo },
    ...plan.actions,
    ...transactionActions(sources, (snapshot?.version ?? -1) + 1, !isAppend || !snapshot?.files.length),
    ...replaced.map(({ path, partitionValues, size, deletionVector }) => ({
      remove: {
        path,
        deletionTimestamp: timestamp,
        dataChange: true,
        extendedFileMetadata: true,
        partitionValues,
        size,
        deletionVector,
      },
    })),
    ...files.map(({ name, partitionValues, size, statistics }) => ({
      add: {
        path: encodePath(name),
        partitionValues,
        size,
        modificationTime: timestamp,
        dataChange: true,
        stats: statistics,
      },
    })),
  ];
  // What came from a checkpoint has nulls for the fields that it lacks. A null among partition values is a value.
  let partitionValues: unknown;
  function withoutNulls(this: unknown, key: string, value: unknown): unknown {
    if (key === 'partitionValues' && this !== partitionValues) partitionValues = value;
    return key === 'oldestAnswer' || this === partitionValues ? value : (value ?? undefined);
  }
  return actions.map((action) => `${JSON.stringify(action, withoutNulls)}\n`).join('');
}

export interface OwnCommit {
  version: number;
  stamp: Stamp;
  /** The table is that commit's rows and columns, and nothing else. */
  isWholeTable: boolean;
  isAppend: boolean;
  files: AddFile[];
}

/** The last change to a table's rows, if bucketline made it. */
export async function readOwnCommit(snapshot: Snapshot): Promise<OwnCommit | undefined> {
  const { version, actions = [] } = (await readLastChange(snapshot)) ?? {};
  const info = actions.find((action) => action.commitInfo)?.commitInfo?.bucketline;
  const stamp = info && parseStamp(JSON.stringify(info.stamp), snapshot.log.table);
  if (version === undefined || !info || !stamp) return undefined;
  const isAppend = info.mode === 'append';
  const isWholeTable = !isAppend && info.schema === hashValue(JSON.parse(snapshot.metadata.schemaString));
  return { version, stamp, isWholeTable, isAppend, files: actions.flatMap(({ add }) => add ?? []) };
}
