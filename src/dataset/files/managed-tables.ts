// Tables whose log decides which rows are live, so that their files cannot be read as they lie.
import { mapAll } from '../../common/concurrent.js';
import { failure } from '../../common/errors.js';
import { realpath } from '../../storage/files.js';
import { join, resolve, shortPath } from '../../storage/paths.js';
import { decodePath } from '../delta/actions.js';
import { LOG_FOLDER, listLog, readSnapshot } from '../delta/log.js';
import { type Folders, groupByFolder, isPartition, type Nested } from './folders.js';

export interface StoredFile {
  path: string;
  /** It is, or by its name may be, Parquet, ORC or Avro. */
  mayBeTableData: boolean;
}

interface TableFormat {
  name: string;
  /** Whether the file would be the table's, if the folder were its root. It saves asking about most folders. */
  covers(nested: Nested, file: StoredFile): boolean;
  isRoot(folder: string, folders: Folders, files: readonly Nested[]): Promise<boolean>;
  remedy(root: string): string;
}

const ICEBERG_METADATA = /^(v\d+|\d+(-[\w-]+)?)(\.gz)?\.metadata\.json(\.gz)?$/;
/** The write ids have seven digits, which tells them from dates. */
const HIVE_TRANSACTION = /^(base|(delete_)?delta_0\d{6})_0\d{6}(_\d{4})?(_v\d+)?$/;

const exportWith = (tools: string) => (): string =>
  `Export its current rows to Parquet in another folder, with ${tools}, and give that.`;

/** Beside its partitions, a Delta table may have folders with random names. Any other is not the table's. */
async function isDeltaRoot(folder: string, folders: Folders, files: readonly Nested[]): Promise<boolean> {
  if (!(await folders.has(join(folder, LOG_FOLDER)))) return false;
  const tops = new Set(files.map(({ between }) => between[0]));
  if ([...tops].some((top) => top === undefined || top === '_change_data' || isPartition(top))) return true;
  tops.delete(LOG_FOLDER);
  const snapshot = await listLog(folder)
    .then((log) => log && readSnapshot(log))
    .catch(() => undefined);
  if (!snapshot) return tops.size > 0;
  const prefixLength = Number(snapshot.metadata.configuration?.['delta.randomPrefixLength'] ?? 2);
  return (
    [...tops].some((top) => top.length === prefixLength) ||
    snapshot.files.some(({ path }) => tops.has(decodePath(path).split('/')[0]))
  );
}

const FORMATS: TableFormat[] = [
  {
    name: 'a Delta table',
    covers: (_, file) => file.mayBeTableData,
    isRoot: isDeltaRoot,
    remedy: (root) => `Give ${root} itself as the input, and choose its rows with --where.`,
  },
  {
    name: 'an Iceberg table',
    covers: ({ between }, file) =>
      between[0] === 'metadata' || (file.mayBeTableData && (between[0] === 'data' || between.every(isPartition))),
    isRoot: async (folder, folders) =>
      (await folders.listIfAllowed(join(folder, 'metadata'))).some((name) => ICEBERG_METADATA.test(name)),
    remedy: exportWith('PyIceberg, DuckDB or Spark'),
  },
  {
    name: 'a Hudi table',
    covers: (_, file) => file.mayBeTableData,
    isRoot: (folder, folders) => folders.has(join(folder, '.hoodie')),
    remedy: exportWith('Spark'),
  },
  {
    name: 'a Paimon table',
    covers: ({ between }) =>
      /^(bucket-\w+|manifest|schema|snapshot)$/.test(between.find((name) => !isPartition(name)) ?? ''),
    isRoot: async (folder, folders) =>
      (await folders.listIfAllowed(join(folder, 'schema'))).some((name) => /^schema-\d+$/.test(name)),
    remedy: exportWith('PyPaimon, Flink or Spark'),
  },
  {
    name: 'a DuckLake table',
    covers: ({ between, name }) => between.length === 0 && /^ducklake-[\da-f-]{36}(-delete)?\.parquet$/.test(name),
    isRoot: async () => true,
    remedy: exportWith("DuckDB's COPY"),
  },
  {
    name: 'a Lance table',
    covers: ({ between, name }) => between.join() === 'data' && name.endsWith('.lance'),
    isRoot: async () => true,
    remedy: exportWith('pylance or LanceDB'),
  },
  {
    name: 'a transactional Hive table',
    covers: ({ between }) => HIVE_TRANSACTION.test(between[0] ?? ''),
    isRoot: async () => true,
    remedy: exportWith('Hive or Trino'),
  },
];

/** Refuses the files of such a table, however they were reached: from above, from inside or through a link. */
export async function refuseManagedTables(files: readonly StoredFile[], folders: Folders): Promise<void> {
  const targets = await mapAll(files, async (file) => ({ ...file, path: await realpath(file.path) }));
  const linked = targets.filter(({ path }, index) => path !== resolve('.', files[index].path));
  const groups = groupByFolder([...files, ...linked], FORMATS, (format, nested, file) => format.covers(nested, file));
  await mapAll(groups, async ({ folder, rule, members }) => {
    if (!(await rule.isRoot(folder, folders, members))) return;
    const root = shortPath(folder);
    throw failure(`${root} is ${rule.name}, and its files may hold rows that were deleted.`, rule.remedy(root));
  });
}
