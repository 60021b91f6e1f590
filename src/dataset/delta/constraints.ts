// A table's CHECK constraints and invariants are in Spark's SQL. Only the part that DuckDB's means alike is taken.
import { tryOr } from '../../common/errors.js';
import { sqlName } from '../../formats/sql/duckdb.js';
import type { Snapshot } from './log.js';
import { type DeltaField, findField, flatten, parseFields } from './schema.js';
import { refusal } from './writer-features.js';

export interface Constraint {
  /** For messages, with its text. */
  label: string;
  /** In DuckDB's SQL. A row meets it only if that is true: a null does not. */
  sql: string;
  columns: string[];
}

const PREFIX = 'delta.constraints.';
const KEYWORDS = new Set('and or not is null true false in between like case when then else end'.split(' '));
const FUNCTIONS = new Map([
  ...['abs', 'coalesce', 'lower', 'upper', 'isnan'].map((name) => [name, name] as const),
  ...['length', 'char_length', 'character_length', 'size', 'array_size'].map((name) => [name, 'len'] as const),
]);

const NAME = String.raw`(?:[\p{L}_][\p{L}\d_]*|\x60(?:[^\x60]|\x60\x60)+\x60)`;
/** Spark reads escapes in a text, and joins two that follow each other. So texts with either are not taken. */
const TEXT = String.raw`(?:(?:date|timestamp)\s*)?'[^'\\]*'(?!\s*')`;
const NUMBER = String.raw`(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?(?![\p{L}\d_.])`;
const OPERATOR = '<=>|<=|>=|<>|!=|==|-(?!-)|[=<>+*(),]';
const TOKEN = new RegExp(
  String.raw`\s*(?:(${TEXT}|${NUMBER}|${OPERATOR})|(${NAME}(?:\s*\.\s*${NAME})*)(?=(\s*\()?))\s*`,
  'giuy',
);

const unquoted = (name: string): string => (name[0] === '`' ? name.slice(1, -1).replaceAll('``', '`') : name);

/** A column or a field inside one, with the value that Spark would see. */
function referenceTo(path: readonly string[], fields: readonly DeltaField[], partitions: readonly string[]) {
  const found: DeltaField[] = [];
  for (const name of path) {
    const type = found.at(-1)?.type ?? { type: 'struct', fields };
    const field = typeof type !== 'string' && type.type === 'struct' && findField(type.fields, name);
    if (!field) return undefined;
    found.push(field);
  }
  const [column, { type }] = [found[0].name, found[found.length - 1]];
  const sql = ['input', ...found.map(({ name }) => sqlName(name))].join('.');
  // Spark compares a float as a double, and a partition has no empty text.
  if (type === 'float') return { column, sql: `${sql}::DOUBLE` };
  return { column, sql: type === 'string' && partitions.includes(column) ? `nullif(${sql}, '')` : sql };
}

/** Gives the reason, if it cannot be translated. */
function translate(
  text: string,
  fields: readonly DeltaField[],
  partitions: readonly string[],
): Omit<Constraint, 'label'> | string {
  const [words, columns] = [[] as string[], new Set<string>()];
  let end = 0;
  for (const [all, plain, name, isCall] of text.matchAll(TOKEN)) {
    end += all.length;
    if (plain) words.push(plain === '<=>' ? 'IS NOT DISTINCT FROM' : plain.replace(/^timestamp/i, 'TIMESTAMPTZ'));
    else if (KEYWORDS.has(name.toLowerCase())) words.push(name);
    else if (isCall) {
      const known = FUNCTIONS.get(name.toLowerCase());
      if (!known) return `that calls ${name}`;
      words.push(known);
    } else {
      const reference = referenceTo(name.match(new RegExp(NAME, 'gu'))?.map(unquoted) ?? [], fields, partitions);
      if (!reference) return `in which ${name} is no column of the new rows`;
      words.push(reference.sql);
      columns.add(reference.column);
    }
  }
  return end < text.length ? `that has ${text.slice(end).trim()}` : { sql: words.join(' '), columns: [...columns] };
}

/** Those that rows must meet, in a table that will have this schema and these partitions. */
export function planConstraints(
  snapshot: Snapshot,
  { schemaString, partitionColumns }: { schemaString: string; partitionColumns: readonly string[] },
): Constraint[] {
  const fields = parseFields(schemaString);
  const checks = Object.entries(snapshot.metadata.configuration).flatMap(([key, text]) =>
    key.toLowerCase().startsWith(PREFIX) ? { what: `the check constraint ${key.slice(PREFIX.length)}`, text } : [],
  );
  const invariants = fields.flatMap(flatten).flatMap(({ name, metadata }) => {
    const json = metadata?.['delta.invariants'];
    const text: unknown = json && (tryOr(() => JSON.parse(String(json)).expression.expression) ?? json);
    return text ? { what: `an invariant on "${name}"`, text } : [];
  });
  return [...checks, ...invariants].map(({ what, text }) => {
    const label = `${what} (${text})`;
    const translated = translate(String(text), fields, partitionColumns);
    if (typeof translated === 'string') throw refusal(snapshot, `has ${label} ${translated}`);
    return { label, ...translated };
  });
}
