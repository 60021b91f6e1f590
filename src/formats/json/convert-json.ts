import { failure } from '../../common/errors.js';
import { formatCount, formatList } from '../../common/format.js';
import { ExactNumber, type Json, type JsonObject } from '../../common/json.js';
import { clip } from '../../common/text.js';
import type { Batch } from '../../table/batch.js';
import { batchFromValues } from '../../table/shred.js';
import type { Conversion, TextSource } from '../input/input-file.js';
import { type Overrides, type ScannedFiles, type TextType, typeFlag, typeMismatch } from '../input/overrides.js';
import { writeTemporary } from '../parquet/temporary.js';
import { explicitColumn, hasZone } from './explicit-types.js';
import { fieldValue, InferredType, type JsonColumn, jsonText } from './infer-types.js';
import { checkSurrogates, type JsonRecord, parseRecord, readRecords } from './records.js';

const MAX_COLUMNS = 10_000;
const BATCH_CHARACTERS = 2_000_000;
const BATCH_CELLS = 500_000;

const kindOf = (value: Json): string =>
  value instanceof ExactNumber ? 'number' : Array.isArray(value) ? 'array' : typeof value;

/** The first of two passes: what each key holds. */
class KeyStats {
  readonly shapes = new Map<string, InferredType>();
  /** Whether a key's first string ends in a time zone, in case `--type` makes it a timestamp. */
  readonly isZoned = new Map<string, boolean>();

  /** For each key, the first value that is of another kind than those before it, and where it is. */
  readonly changes = new Map<string, string>();
  readonly #kinds = new Map<string, string>();

  /** Returns the number of keys at any depth. */
  add(source: TextSource, record: JsonRecord, object: JsonObject): number {
    const keys = Object.keys(object);
    if (!keys.every((key) => this.shapes.has(key))) this.#addKeys(source, record, keys);
    let count = keys.length;
    for (const key of keys) {
      const value = object[key];
      count += (this.shapes.get(key) as InferredType).add(value);
      if (typeof value === 'string' && !this.isZoned.has(key)) this.isZoned.set(key, hasZone(value));
      if (value !== null && this.#kinds.get(key) !== kindOf(value)) this.#addKind(source, record, key, value);
    }
    return count;
  }

  #addKind(source: TextSource, { line }: JsonRecord, key: string, value: Json): void {
    const kind = this.#kinds.get(key);
    if (kind === undefined) this.#kinds.set(key, kindOf(value));
    else if (!this.changes.has(key))
      this.changes.set(key, `${source.name}, line ${line}: ${clip(jsonText(value), 60)} follows ${kind}s in "${key}"`);
  }

  #addKeys(source: TextSource, { line, text }: JsonRecord, keys: string[]): void {
    const added = keys.filter((key) => !this.shapes.has(key));
    if (this.shapes.size + added.length > MAX_COLUMNS) {
      const message = `${source.name}, line ${line}: the records have more than ${formatCount(MAX_COLUMNS)} different keys.`;
      throw failure(message, 'Write each row as an object of its own, with its id as a value and not as a key.');
    }
    // JavaScript lists keys such as "2024" first, wherever they stood.
    if (added.some((key) => /^\d+$/.test(key))) {
      const positions = new Map(added.map((key) => [key, text.indexOf(`${JSON.stringify(key)}:`) >>> 0]));
      added.sort((a, b) => (positions.get(a) as number) - (positions.get(b) as number));
    }
    for (const key of added) this.shapes.set(key, new InferredType());
  }
}

async function* readBatches(
  source: TextSource,
  columns: readonly JsonColumn[],
  overrides: Overrides,
  signal: AbortSignal | undefined,
): AsyncGenerator<Batch> {
  const cells = columns.map((): unknown[] => []);
  const takeBatch = (): Batch =>
    batchFromValues(
      columns,
      cells.map((column) => column.splice(0)),
    );
  let characters = 0;
  for await (const records of readRecords(source, signal)) {
    for (const record of records) {
      const object = parseRecord(source, record);
      for (let index = 0; index < columns.length; index++) {
        const value = fieldValue(object, columns[index]);
        const { name } = columns[index].node;
        if (value === undefined)
          throw typeMismatch(
            `${source.name}, line ${record.line}`,
            name,
            jsonText(object[name]),
            overrides.get(name) as TextType,
          );
        cells[index].push(value);
      }
      characters += record.text.length;
      if (characters < BATCH_CHARACTERS && cells[0].length * columns.length < BATCH_CELLS) continue;
      characters = 0;
      yield takeBatch();
    }
  }
  yield takeBatch();
}

export async function scanJson(sources: readonly TextSource[], conversion: Conversion): Promise<ScannedFiles> {
  const { signal, onWarning, onNote } = conversion;
  const stats = new KeyStats();
  for (const source of sources) {
    let repeatedKeyLine: number | undefined;
    const known = new Set(stats.shapes.keys());
    let [hasKeys, sharesKeys] = [false, known.size === 0];
    for await (const records of readRecords(source, signal)) {
      for (const record of records) {
        checkSurrogates(source, record);
        const object = parseRecord(source, record);
        if (stats.add(source, record, object) < record.keys) repeatedKeyLine ??= record.line;
        hasKeys ||= record.keys > 0;
        sharesKeys ||= Object.keys(object).some((key) => known.has(key));
      }
    }
    if (hasKeys && !sharesKeys)
      onWarning?.(
        `${source.name} has no key in common with the files before it, such as ${sources[0].name}. All were read as one table.`,
      );
    if (repeatedKeyLine)
      onWarning?.(
        `${source.name}, line ${repeatedKeyLine}: an object has the same key twice. Wherever that is so, the last value was kept.`,
      );
  }
  if (stats.shapes.size === 0)
    throw failure(
      `${sources[0].name} has no record with a key, so its columns are unknown.`,
      'Check the step that wrote it, or leave it out.',
    );

  async function write(overrides: Overrides): Promise<void> {
    const mixed: string[] = [];
    const columns = [...stats.shapes].map(([name, shape]) => {
      const stated = overrides.get(name);
      return stated
        ? explicitColumn(name, stated, stats.isZoned.get(name) ?? false)
        : shape.column(name, (path) => {
            const change = path === name && stats.changes.get(name);
            if (change)
              onWarning?.(
                `${change}, so the column was kept as text or JSON. If that is right, give ${typeFlag(name, 'string')} or ${typeFlag(name, 'json')}.`,
              );
            else mixed.push(`"${path}"`);
          });
    });
    if (mixed.length > 0)
      onNote?.(`No one type holds every value of ${formatList(mixed)}, so they were kept as text or JSON.`);
    const schema = { columns, metadata: new Map() };
    for (const source of sources)
      await writeTemporary(source.target, schema, readBatches(source, columns, overrides, signal));
  }
  return { names: [...stats.shapes.keys()], write };
}
