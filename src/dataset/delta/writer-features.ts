// What a table asks of its writers, and whether adding and removing whole files of plain Parquet meets that.
import { randomUUID } from 'node:crypto';
import { type BucketlineError, usageError } from '../../common/errors.js';
import { EMBEDDING_KEY } from '../../table/arrow/fields.js';
import type { Action, Protocol } from './actions.js';
import type { Snapshot } from './log.js';
import { type DeltaField, flatten, nullableField, originOf, parseFields, schemaStringOf, typeText } from './schema.js';

const NAIVE_TIMES = 'timestampNtz';

/** These ask nothing of such a writer, or only when they are in use, which `findUnsupportedFeature` sees. */
const KNOWN_FEATURES = [
  'appendOnly',
  'changeDataFeed',
  'checkConstraints',
  'columnMapping',
  'deletionVectors',
  'domainMetadata',
  'generatedColumns',
  'identityColumns',
  'invariants',
  NAIVE_TIMES,
  'v2Checkpoint',
  'vacuumProtocolCheck',
];

const COLUMN_RULES: Array<[prefix: string, what: string]> = [
  ['delta.invariants', 'an invariant on'],
  ['delta.generationExpression', 'the generated column'],
  ['delta.identity.', 'the identity column'],
];

const OLDEST: Protocol = { minReaderVersion: 1, minWriterVersion: 2 };
const WITH_NAIVE_TIMES: Protocol = {
  minReaderVersion: 3,
  minWriterVersion: 7,
  readerFeatures: [NAIVE_TIMES],
  writerFeatures: ['appendOnly', 'invariants', NAIVE_TIMES],
};

function findUnsupportedFeature({ protocol, metadata }: Snapshot, isAppend: boolean): string | undefined {
  const { minReaderVersion, minWriterVersion, readerFeatures, writerFeatures } = protocol;
  const { configuration, partitionColumns } = metadata;
  if (minReaderVersion > 3 || minWriterVersion > 7)
    return `needs reader version ${minReaderVersion} and writer version ${minWriterVersion}`;
  const unknown = [...new Set([...(readerFeatures ?? []), ...(writerFeatures ?? [])])].filter(
    (feature) => !KNOWN_FEATURES.includes(feature),
  );
  if (unknown.length > 0) return `has the feature${unknown.length > 1 ? 's' : ''} ${unknown.join(', ')}`;
  if ((configuration['delta.columnMapping.mode'] ?? 'none') !== 'none') return 'uses columnMapping';
  if (partitionColumns.length > 0) return `is partitioned by ${partitionColumns.join(', ')}`;
  if (!isAppend && configuration['delta.appendOnly']?.toLowerCase() === 'true') return 'is appendOnly';
  const constraint = Object.keys(configuration).find((key) => key.startsWith('delta.constraints.'));
  if (constraint) return `has the check constraint ${constraint.slice('delta.constraints.'.length)}`;
  for (const { name, metadata: notes } of parseFields(metadata.schemaString).flatMap(flatten)) {
    const keys = Object.keys(notes ?? {});
    const rule = COLUMN_RULES.find(([prefix]) => keys.some((key) => key.startsWith(prefix)));
    if (rule) return `has ${rule[1]} "${name}"`;
    if (/^(var)?char/.test(String(notes?.__CHAR_VARCHAR_TYPE_STRING))) return `limits the length of "${name}"`;
  }
  return undefined;
}

const refusal = ({ log }: Snapshot, obstacle: string): BucketlineError =>
  usageError(
    `The Delta table ${log.table} ${obstacle}, which bucketline cannot honour in this write.`,
    'Write to a new table, and insert from that with the engine that keeps this one.',
  );

export function checkWritable(snapshot: Snapshot, isAppend: boolean): void {
  const obstacle = findUnsupportedFeature(snapshot, isAppend);
  if (obstacle) throw refusal(snapshot, obstacle);
}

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

const withOriginOf = (ours: DeltaField, theirs: DeltaField): DeltaField => ({
  ...theirs,
  metadata: { ...theirs.metadata, [EMBEDDING_KEY]: originOf(ours) },
});

export interface SchemaPlan {
  /** What the commit must say for the table to take the columns. */
  actions: Action[];
  schemaString: string;
  notNull: string[];
}

/** An append must fit the table's schema. Otherwise the schema is kept if it fits, and replaced if not. */
export function planSchema(snapshot: Snapshot | undefined, fields: DeltaField[], isAppend: boolean): SchemaPlan {
  if (snapshot) {
    const { schemaString } = snapshot.metadata;
    const theirs = parseFields(schemaString);
    const difference = differenceOf(fields, theirs);
    const isInOrder = !difference && fields.every(({ name }, index) => name === theirs[index].name);
    if (!difference && (isAppend || isInOrder)) {
      const isSame = isAppend || fields.every((field, index) => originOf(field) === originOf(theirs[index]));
      const kept = isSame ? schemaString : schemaStringOf(theirs.map((field, at) => withOriginOf(fields[at], field)));
      const actions = isSame ? [] : [{ metaData: { ...snapshot.metadata, schemaString: kept } }];
      return { actions, schemaString: kept, notNull: columnsToWatch(snapshot, fields, theirs) };
    }
    if (isAppend)
      throw usageError(
        `The rows cannot be appended to ${snapshot.log.table}: ${difference}.`,
        'Make the columns alike with --columns, --drop or --as, or replace the table with --overwrite in place of --append.',
      );
  }
  const naive = fields.flatMap(flatten).find(({ type }) => type === 'timestamp_ntz');
  const needsFeature = naive && !snapshot?.protocol.writerFeatures?.includes(NAIVE_TIMES);
  if (snapshot && needsFeature && snapshot.protocol.minWriterVersion > OLDEST.minWriterVersion)
    throw refusal(snapshot, `lacks the feature ${NAIVE_TIMES} for the column "${naive.name}"`);
  const protocol = needsFeature ? WITH_NAIVE_TIMES : snapshot ? undefined : OLDEST;
  const schemaString = schemaStringOf(fields.map(nullableField));
  const metaData = snapshot?.metadata ?? {
    id: randomUUID(),
    format: { provider: 'parquet', options: {} },
    partitionColumns: [],
    configuration: {},
    createdTime: Date.now(),
  };
  const actions = [...(protocol ? [{ protocol }] : []), { metaData: { ...metaData, schemaString } }];
  return { actions, schemaString, notNull: [] };
}
