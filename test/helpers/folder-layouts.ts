import { Table, tableToIPC, vectorFromArray } from 'apache-arrow';
import * as wasm from 'parquet-wasm';

// Folders as their writers leave them, for the tests on a disk and in a store of objects. A row is known by its `id`.

const arrow = (...ids: number[]) =>
  tableToIPC(new Table({ id: vectorFromArray(BigInt64Array.from(ids, BigInt)) }), 'stream');
export const parquet = (...ids: number[]) => wasm.writeParquet(wasm.Table.fromIPCStream(arrow(...ids)));
const json = JSON.stringify;
const UUID = '0a1b2c3d-0000-4000-8000-00000000000a';

const saved = (folder: string, id: number) => ({
  [`${folder}/data-00000-of-00001.arrow`]: arrow(id),
  [`${folder}/state.json`]: json({ _data_files: [{ filename: 'data-00000-of-00001.arrow' }] }),
  [`${folder}/dataset_info.json`]: json({ features: {} }),
});
const batch = (...names: string[]) =>
  ['v1', ...names.map((name) => json({ path: `file:///moved/p=1/${name}`, action: 'add' }))].join('\n');
const deltaLog = [
  { protocol: { minReaderVersion: 1, minWriterVersion: 2 } },
  { metaData: { id: UUID, schemaString: '{}', partitionColumns: [], configuration: {} } },
  { add: { path: 'long/a.parquet', size: 1, partitionValues: {}, modificationTime: 0, dataChange: true } },
];

export const FILES: Record<string, string | Uint8Array> = {
  ...saved('hf', 1),
  'hf/cache-ed3c939ec16bd5b6.arrow': arrow(9),
  'hf/data-00001-of-00002.arrow': arrow(9),
  'splits/dataset_dict.json': json({ splits: ['train', 'test'] }),
  ...saved('splits/train', 2),
  ...saved('splits/test', 1),
  ...saved('splits/old', 9),
  ...saved('both', 1),
  'both/dataset_dict.json': json({ splits: ['train'] }),
  ...saved('both/train', 9),
  'cut/state.json': json({ _data_files: [{ filename: 'a.arrow' }, { filename: 'b.arrow' }] }),
  'cut/dataset_info.json': '{}',
  'cut/a.arrow': arrow(1),

  'litter/a.csv': 'id\n1\n',
  'litter/empty.csv': '',
  'litter/README.md': '# Sales\n',
  'litter/a.csv~': 'id\n9\n',
  'litter/a.csv.crdownload': 'id\n9\n',
  'litter/~$a.csv': 'Ann',
  'litter/.~lock.a.csv#': 'Ann',
  'litter/__MACOSX/._a.csv': '\0\x05',
  'litter/_b.csv': 'id\n9\n',
  'litter/datapackage.json': json({ name: 'sales', id: 9 }),
  'litter/schema.json': json([{ name: 'id', type: 'INTEGER' }]),
  'litter/run.json': json({ id: 9 }),
  [`litter/${UUID}-manifest.csv`]: 's3://lake/a.csv\n',
  'records/ann.json': json({ id: 1 }),
  'records/bob.json': json({ id: 2 }),
  'records/manifest.json': json({ id: 9 }),
  'records/metadata.json': json([{ id: 3 }]),
  'hive/manifest.json': json({ files: 1 }),
  'hive/p=1/a.parquet.gzip': parquet(1),
  'hive/_temporary/0/b.parquet': parquet(9),
  'nested/a.parquet': parquet(1),
  'nested/b.parquet/part-0.parquet': parquet(2),
  'export (1)/a.txt': 'id\n1\n',

  'stream/_spark_metadata/8': batch('c.parquet'),
  'stream/_spark_metadata/9.compact': batch('a.parquet'),
  'stream/_spark_metadata/10': batch('b.parquet'),
  'stream/p=1/a.parquet': parquet(1),
  'stream/p=1/b.parquet': parquet(2),
  'stream/p=1/c.parquet': parquet(9),
  'stream/checkpoint/metadata': json({ id: 9 }),
  'stream/checkpoint/offsets/0': 'v1\n',
  'stream/checkpoint/commits/0': 'v1\n',
  'dbio/_committed_1': json({ added: ['part-0-tid-1-a.parquet'], removed: [] }),
  'dbio/_committed_2': json({ added: ['part-0-tid-2-a.parquet'], removed: ['part-0-tid-1-a.parquet'] }),
  'dbio/_started_3': '',
  'dbio/part-0-tid-1-a.parquet': parquet(9),
  'dbio/part-0-tid-2-a.parquet': parquet(1),
  'dbio/part-0-tid-2-retried.parquet': parquet(9),
  'dbio/part-0-tid-3-a.parquet': parquet(9),
  'dbio/part-0-tid-4-vacuumed.parquet': parquet(2),
  'unload/v_manifest': json({ entries: [{ url: 's3://lake/unload/v_0000_part_00' }] }),
  'unload/v_0000_part_00': 'id\n1\n',
  'unload/v_0001_part_00': 'id\n9\n',

  [`ice/metadata/00001-${UUID}.metadata.json`]: '{}',
  'ice/data/0101/p=1/a.parquet': parquet(9),
  'project/metadata/a.parquet.metadata.json': '{}',
  'project/data/a.parquet': parquet(1),
  'delta/_delta_log/00000000000000000000.json': deltaLog.map((action) => json(action)).join('\n'),
  'delta/Xy/a.parquet': parquet(9),
  'delta/long/a.parquet': parquet(9),
  'delta/_change_data/p=1/a.parquet': parquet(9),
  'delta/exports/a.parquet': parquet(1),
  'hudi/.hoodie/hoodie.properties': 'a=b',
  'hudi/2024/01/a.parquet': parquet(9),
  'paimon/schema/schema-0': '{}',
  'paimon/p=1/bucket-0/a.parquet': parquet(9),
  [`duck/main/t/ducklake-${UUID}.parquet`]: parquet(9),
  'lance/data/a.lance': 'LANC',
  'acid/p=1/delta_0000002_0000002_0000/000000_0': 'id\n9\n',
  'dated/delta_20240101_20240131/a.csv': 'id\n1\n',

  'twice/a.csv': 'id\n1\n',
  'twice/a.parquet': parquet(1),
  'copied/a.csv': 'id\n1\n',
  'copied/a - Copy.csv': 'id\n1\n',
  'mixed/a.csv': 'id\n1\n',
  'mixed/b.parquet': parquet(2),
  'parts/part-00000.json': json({ id: 1 }),
  'parts/run.json': json({ id: 9 }),
  'parts/manifest.json': json([{ path: 'part-00000.json' }]),
  'stranger/a.csv': 'id\n1\n',
  'stranger/files.csv': 'path\na.parquet\n',
};

/** Inputs, the ids that they give, and what must be said. */
export const READ: Array<[inputs: string[], ids: number[], said: RegExp]> = [
  [['hf'], [1], /state.json does not count them.*cache-ed3c.*data-00001/],
  [['hf/*'], [1], /describe the table.*state.json/],
  [['hf/cache-ed3c939ec16bd5b6.arrow'], [9], /^$/],
  [['splits'], [1, 2], /old\/data.*splits test, train/s],
  [['both'], [1], /state.json does not count them.*train/],
  [['litter'], [1], /empty.csv.*README.md.*_b.csv.*a.csv.crdownload.*a.csv~.*run.json/s],
  [['litter/*'], [1], /_b.csv/],
  [['litter/*~'], [9], /^$/],
  [['litter/_*.csv'], [9], /^$/],
  [['records'], [1, 2, 3], /manifest.json/],
  [['*cords/manifest.json'], [9], /^$/],
  [['hive/*'], [1], /manifest.json/],
  [['hive'], [1], /_temporary/],
  [['nested/*.parquet'], [1], /b.parquet\/part-0/],
  [['nested/**/*.parquet'], [1, 2], /^$/],
  [['dated/{d*/a,b}.csv'], [1], /^$/],
  [['export (1)/*.txt'], [1], /^$/],
  [['stream'], [1, 2], /c.parquet/],
  [['stream/p=1'], [1, 2], /c.parquet/],
  [['dbio'], [1, 2], /tid-1-a.*retried.*tid-3-a/],
  [['unload'], [1], /v_0001_part_00/],
  [['project/data'], [1], /^$/],
  [['delta/exports'], [1], /^$/],
  [['dated'], [1], /^$/],
  [['twice/*.parquet'], [1], /^$/],
  [['twice/a.csv', 'twice/a.parquet'], [1, 1], /one table twice/],
  [['parts'], [1], /manifest.json.*run.json/],
  [['litter/a.csv', 'litter/a.csv~'], [1, 9], /Read as rows.*a.csv~/],
  [['copied'], [1, 1], /one table twice/],
  [['mixed'], [1, 2], /several formats/],
];

export const REFUSED: Array<[inputs: string[], message: RegExp]> = [
  [['hf/data-00000-of-00001.arrow', 'hf/cache-ed3c939ec16bd5b6.arrow'], /state.json does not count .*cache/],
  [['cut'], /lists b.arrow, which is missing/],
  ...['ice', 'ice/data', 'ice/**/*.parquet', 'ice/data/0101/p=1/a.parquet', 'ic*'].map((input): [string[], RegExp] => [
    [input],
    /ice is an Iceberg table/,
  ]),
  ...['delta/Xy', 'delta/long/a.parquet', 'delta/_change_data', 'delta/*/*.parquet'].map(
    (input): [string[], RegExp] => [[input], /delta is a Delta table/],
  ),
  [['hudi/2024/01'], /hudi is a Hudi table/],
  [['paimon/p=1'], /paimon is a Paimon table/],
  [['duck'], /DuckLake table/],
  [['lance'], /lance is a Lance table/],
  [['acid'], /transactional Hive table/],
  [['twice'], /a.csv and .*a.parquet seem to be one table twice/],
  [['stranger'], /a.csv and .*files.csv have no column in common/],
  [['litter/README.md', 'litter/a.csv', 'hive/manifest.json'], /a.csv and .*manifest.json have no column in common/],
];
