import { tryOr } from '../../common/errors.js';

// The lines of a Delta log, as far as they are used here: https://github.com/delta-io/delta/blob/master/PROTOCOL.md
// A checkpoint has null where a commit leaves a field out.

export interface AddFile {
  /** A URI, usually relative to the table. */
  path: string;
  partitionValues: Record<string, string | null>;
  size: number;
  modificationTime: number;
  dataChange: boolean;
  stats?: string | null;
  deletionVector?: { storageType: string; pathOrInlineDv: string; offset?: number | null; cardinality: number } | null;
}

export type RemoveFile = Pick<AddFile, 'path' | 'dataChange' | 'deletionVector'> &
  Partial<Pick<AddFile, 'partitionValues' | 'size'>> & {
    deletionTimestamp?: number | null;
    extendedFileMetadata?: boolean;
  };

export interface Transaction {
  appId: string;
  version: number;
  lastUpdated?: number;
}

export interface Metadata {
  id: string;
  format: { provider: string; options: Record<string, string> };
  schemaString: string;
  partitionColumns: string[];
  configuration: Record<string, string | null>;
  createdTime?: number;
}

export interface Protocol {
  minReaderVersion: number;
  minWriterVersion: number;
  readerFeatures?: string[] | null;
  writerFeatures?: string[] | null;
}

export interface OwnCommitInfo {
  mode: 'overwrite' | 'append';
  stamp: unknown;
  schema: string;
  /** The first of the input files, for people. */
  inputs: string[];
}

export interface Action {
  add?: AddFile;
  remove?: RemoveFile;
  metaData?: Metadata;
  protocol?: Protocol;
  txn?: Transaction;
  domainMetadata?: { domain: string; configuration: string; removed: boolean };
  sidecar?: { path: string };
  commitInfo?: { txnId?: string; bucketline?: OwnCommitInfo } & Record<string, unknown>;
}

/** A file with other rows deleted is another file to the log. */
export const keyOf = ({ path, deletionVector: vector }: Pick<AddFile, 'path' | 'deletionVector'>): string =>
  `${decodePath(path)}\0${vector ? `${vector.storageType}${vector.pathOrInlineDv}@${vector.offset ?? ''}` : ''}`;

export const decodePath = (path: string): string => tryOr(() => decodeURIComponent(path), path);

export const mappingOf = ({ configuration }: Metadata): string =>
  (configuration['delta.columnMapping.mode'] ?? 'none').toLowerCase();

/** Writes a path as the URI that the log has for it. */
export const encodePath = (path: string): string =>
  path
    .split('/')
    .map((name) => encodeURIComponent(name).replaceAll('%3D', '='))
    .join('/');

export const changesRows = ({ add, remove }: Action): boolean => !!(add?.dataChange || remove?.dataChange);

/** The rows of a file that are not deleted, if its writer counted them. */
export function liveRowsOf({ stats, deletionVector }: AddFile): number | undefined {
  const rows = tryOr(() => JSON.parse(stats ?? '').numRecords);
  return Number.isInteger(rows) ? rows - (deletionVector?.cardinality ?? 0) : undefined;
}
