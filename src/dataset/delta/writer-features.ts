// What a table asks of its writers, and whether adding and removing whole files of plain Parquet meets that.
import { type BucketlineError, usageError } from '../../common/errors.js';
import type { Snapshot } from './log.js';
import { flatten, parseFields } from './schema.js';

export const NAIVE_TIMES = 'timestampNtz';

/** These are honoured, or ask nothing of such a writer, or only when they are in use, which `findUnsupportedFeature` sees. */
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
  ['delta.generationExpression', 'the generated column'],
  ['delta.identity.', 'the identity column'],
];

function findUnsupportedFeature({ protocol, metadata }: Snapshot, isAppend: boolean): string | undefined {
  const { minReaderVersion, minWriterVersion, readerFeatures, writerFeatures } = protocol;
  const { configuration } = metadata;
  if (minReaderVersion > 3 || minWriterVersion > 7)
    return `needs reader version ${minReaderVersion} and writer version ${minWriterVersion}`;
  const unknown = [...new Set([...(readerFeatures ?? []), ...(writerFeatures ?? [])])].filter(
    (feature) => !KNOWN_FEATURES.includes(feature),
  );
  if (unknown.length > 0) return `has the feature${unknown.length > 1 ? 's' : ''} ${unknown.join(', ')}`;
  if ((configuration['delta.columnMapping.mode'] ?? 'none') !== 'none') return 'uses columnMapping';
  if (!isAppend && configuration['delta.appendOnly']?.toLowerCase() === 'true') return 'is appendOnly';
  for (const { name, metadata: notes } of parseFields(metadata.schemaString).flatMap(flatten)) {
    const keys = Object.keys(notes ?? {});
    const rule = COLUMN_RULES.find(([prefix]) => keys.some((key) => key.startsWith(prefix)));
    if (rule) return `has ${rule[1]} "${name}"`;
    if (/^(var)?char/.test(String(notes?.__CHAR_VARCHAR_TYPE_STRING))) return `limits the length of "${name}"`;
  }
  return undefined;
}

export const WRITE_ELSEWHERE = 'Write to a new table, and insert from that with the engine that keeps this one.';

export const refusal = ({ log }: Snapshot, obstacle: string): BucketlineError =>
  usageError(
    `The Delta table ${log.table} ${obstacle}, which bucketline cannot honour in this write.`,
    WRITE_ELSEWHERE,
  );

export function checkWritable(snapshot: Snapshot, isAppend: boolean): void {
  const obstacle = findUnsupportedFeature(snapshot, isAppend);
  if (obstacle) throw refusal(snapshot, obstacle);
}
