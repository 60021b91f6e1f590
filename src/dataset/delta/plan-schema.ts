// The schema and the partitions that a table has after a write.
import { randomUUID } from 'node:crypto';
import { usageError } from '../../common/errors.js';
import type { OutputSpec } from '../../formats/output-formats.js';
import { EMBEDDING_KEY } from '../../table/arrow/fields.js';
import type { Action, Protocol } from './actions.js';
import { type Constraint, planConstraints } from './constraints.js';
import type { Snapshot } from './log.js';
import { canPartitionBy } from './partition-values.js';
import {
  type DeltaField,
  findField,
  flatten,
  nullableField,
  originOf,
  parseFields,
  schemaStringOf,
  typeText,
} from './schema.js';
import { NAIVE_TIMES, refusal } from './writer-features.js';

const OLDEST: Protocol = { minReaderVersion: 1, minWriterVersion: 2 };
const WITH_NAIVE_TIMES: Protocol = {
  minReaderVersion: 3,
  minWriterVersion: 7,
  readerFeatures: [NAIVE_TIMES],
  writerFeatures: ['appendOnly', 'invariants', NAIVE_TIMES],
};

/** The first way in which new columns are not a table's. Their order does not count. */
function differenceOf(ours: readonly DeltaField[], theirs: readonly DeltaField[]): string | undefined {
  for (const { name, type } of ours) {
    const other = theirs.find((field) => field.name === name);
    if (!other) return `it has no column "${name}"`;
    if (typeText(other.type) !== typeText(type))
      return `its column "${name}" is ${typeText(other.type)}, and the new one ${typeText(type)}`;
  }
  const missing = theirs.find(({ name }) => !ours.some((field) => field.name === name));
  return missing && `the new rows lack its column "${missing.name}"`;
}

/** The columns that are NOT NULL in the table alone. Only the nulls of plain columns are counted, so others are refused. */
function columnsToWatch(snapshot: Snapshot, ours: readonly DeltaField[], theirs: readonly DeltaField[]): string[] {
  return ours.flatMap((field) => {
    const strict = flatten(theirs.find(({ name }) => name === field.name) as DeltaField);
    const loose = flatten(field).find(({ nullable }, index) => nullable && !strict[index].nullable);
    if (loose && typeof field.type !== 'string') throw refusal(snapshot, `has NOT NULL on the nested "${loose.name}"`);
    return loose ? field.name : [];
  });
}

/** A new column, with what the table's owner has said of the old one of that name: NOT NULL, and comments. */
function withDeclared(ours: DeltaField, theirs: DeltaField | undefined): DeltaField {
  if (!theirs) return nullableField(ours);
  const metadata = { ...theirs.metadata, [EMBEDDING_KEY]: originOf(ours) };
  if (typeText(ours.type) === typeText(theirs.type)) return { ...theirs, name: ours.name, metadata };
  const [inOurs, inTheirs] = [ours, theirs].map(
    ({ type }) => typeof type !== 'string' && type.type === 'struct' && type.fields,
  );
  const fields = inOurs && inTheirs && inOurs.map((field) => withDeclared(field, findField(inTheirs, field.name)));
  const type = fields ? { type: 'struct' as const, fields } : nullableField(ours).type;
  return { ...theirs, name: ours.name, type, metadata };
}

/** Those of `names` that the fields have, and that Delta can partition by. A data file needs one column. */
function usablePartitions(names: readonly string[], fields: readonly DeltaField[]): string[] {
  const found = new Set(names.flatMap((name) => findField(fields, name) ?? []).filter(canPartitionBy));
  return [...found].slice(0, fields.length - 1).map(({ name }) => name);
}

export interface SchemaPlan {
  /** What the commit must say for the table to take the columns. */
  actions: Action[];
  schemaString: string;
  partitionColumns: string[];
  notNull: string[];
  constraints: Constraint[];
}

function planAppend(snapshot: Snapshot, fields: readonly DeltaField[]): SchemaPlan {
  const { schemaString, partitionColumns: theirPartitions } = snapshot.metadata;
  const theirs = parseFields(schemaString);
  const difference = differenceOf(fields, theirs);
  if (difference)
    throw usageError(
      `The rows cannot be appended to ${snapshot.log.table}: ${difference}.`,
      'Make the columns alike with --columns, --drop or --as, or replace the table with --overwrite in place of --append.',
    );
  const partitionColumns = usablePartitions(theirPartitions, fields);
  if (partitionColumns.length < theirPartitions.length)
    throw refusal(snapshot, `is partitioned by ${theirPartitions.join(', ')}`);
  const constraints = planConstraints(snapshot, { schemaString, partitionColumns });
  return {
    actions: [],
    schemaString,
    partitionColumns,
    notNull: columnsToWatch(snapshot, fields, theirs),
    constraints,
  };
}

function planProtocol(snapshot: Snapshot | undefined, fields: readonly DeltaField[]): Action[] {
  const naive = fields.flatMap(flatten).find(({ type }) => type === 'timestamp_ntz');
  if (!naive || snapshot?.protocol.writerFeatures?.includes(NAIVE_TIMES)) return snapshot ? [] : [{ protocol: OLDEST }];
  if (snapshot && snapshot.protocol.minWriterVersion > OLDEST.minWriterVersion)
    throw refusal(snapshot, `lacks the feature ${NAIVE_TIMES} for the column "${naive.name}"`);
  return [{ protocol: WITH_NAIVE_TIMES }];
}

/** An append must fit the table. Otherwise the new columns replace the old, and the partitions stay unless others are named. */
export function planSchema(
  snapshot: Snapshot | undefined,
  fields: readonly DeltaField[],
  { append, partitionBy }: OutputSpec,
): SchemaPlan {
  if (snapshot && append) return planAppend(snapshot, fields);
  const old = snapshot?.metadata;
  const theirs = old ? parseFields(old.schemaString) : [];
  const declared = fields.map((field) => withDeclared(field, findField(theirs, field.name)));
  const schemaString =
    old && schemaStringOf(declared) === schemaStringOf(theirs) ? old.schemaString : schemaStringOf(declared);
  const partitionColumns = usablePartitions(partitionBy ?? old?.partitionColumns ?? [], fields);
  const isSame = schemaString === old?.schemaString && String(partitionColumns) === String(old.partitionColumns);
  const base = old ?? {
    id: randomUUID(),
    format: { provider: 'parquet', options: {} },
    configuration: {},
    createdTime: Date.now(),
  };
  return {
    actions: isSame
      ? []
      : [...planProtocol(snapshot, fields), { metaData: { ...base, schemaString, partitionColumns } }],
    schemaString,
    partitionColumns,
    notNull: snapshot ? columnsToWatch(snapshot, fields, declared) : [],
    constraints: snapshot ? planConstraints(snapshot, { schemaString, partitionColumns }) : [],
  };
}
