import { Field, Struct } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import type { Parsed } from '../../common/options.js';
import { fieldText } from '../../table/arrow/serialize.js';
import { fieldOf } from '../../table/arrow/view.js';
import { nameOf } from '../../table/columns.js';
import type { PlanContext, TableInfo } from '../definition.js';
import { declaredField, typeText } from '../field-types.js';
import { castOf } from './arguments.js';
import type { FoundFunction } from './find-function.js';
import type { Mode } from './modes.js';
import type { fnOptions } from './options.js';
import { paramsOf } from './params.js';
import { outputNames, ResultSchema } from './results/result-schema.js';
import { parseReturns } from './signature.js';
import type { Setup } from './thread/protocol.js';

export type FnOptions = Parsed<typeof fnOptions>;

/** A function tied to a table's columns. */
export interface Binding {
  setup: Setup;
  resultSchema: ResultSchema;
  reads: string[];
  groupBy: string[];
}

function modeOf({ name, kind, signature }: FoundFunction, { mode: given, groupBy }: FnOptions): Mode {
  // A compiled function of one row runs over whole columns anyway.
  const isAlike = kind === 'compiled' && given !== 'table' && signature.mode !== 'table';
  if (given && signature.mode && given !== signature.mode && !isAlike)
    throw usageError(`${name} is a ${signature.mode} function, not a ${given} function.`, 'Leave out --mode.');
  const mode = signature.mode ?? given ?? (groupBy ? 'table' : 'row');
  if (groupBy && mode !== 'table')
    throw usageError(
      `--group-by is for table functions, and ${name} runs in ${mode} mode.`,
      'Leave it out, or use a table function.',
    );
  return mode;
}

/** The column for each argument, or undefined if the function gets the whole row. */
function argumentColumns(
  { name, signature: { args } }: FoundFunction,
  given: string[] | undefined,
  table: TableInfo,
): string[] | undefined {
  const wanted = args?.map((each) => each.name);
  if (given && wanted && given.length !== wanted.length)
    throw usageError(
      `${name} takes ${plural(wanted.length, 'argument')} (${wanted.join(', ')}), and --args gives ${given.length}.`,
      'Give a column for each, in order.',
    );
  const flag = given ? '--args' : `${name}(${wanted?.join(', ')}), without --args`;
  return (given ?? wanted)?.map((each) => table.find(each, flag).name);
}

/** Refuses a signature that does not fit the columns or the flags. */
export function bind(found: FoundFunction, options: FnOptions, table: TableInfo, { as }: PlanContext): Binding {
  const { name, kind, signature } = found;
  const mode = modeOf(found, options);
  const named = argumentColumns(found, options.args, table);
  const groupBy = [...new Set(options.groupBy?.map((each) => table.find(each, '--group-by').name))];
  const given = named ?? table.rowColumns;
  const reads = [...new Set([...given, ...groupBy])];
  // Rows can be counted only in a column.
  if (reads.length === 0) reads.push(table.rowColumns[0]);
  const columns = reads.map((read) => table.stored[table.stored.map(nameOf).indexOf(read)]);
  const fields = columns.map(fieldOf);

  const args = given.map((column, index): Setup['args'][number] => {
    const [position, declared] = [reads.indexOf(column), signature.args?.[index]];
    if (!declared || castOf(fields[position].type, declared.type)) return { name: column, ...declared, position };
    throw usageError(
      `${name} takes ${declared.name} as ${typeText(declared.type)}, and the column "${column}" is ${table.find(column, '--args').type}.`,
      'Choose another column with --args, or change the signature.',
    );
  });

  if (options.returns && kind === 'compiled')
    throw usageError(`${name} is compiled with its result type.`, 'Leave out --returns.');
  const returns = options.returns ? parseReturns(options.returns, '--returns') : signature.returns;
  if (mode === 'table' && as) throw usageError('A table function names its own columns.', 'Leave out --as.');
  if (signature.cache && mode === 'table')
    throw usageError(
      `${name} is a table function, whose results cannot be cached.`,
      'Take "cache" out of its signature. Finished buckets are kept anyway.',
    );
  if (signature.cache && mode === 'series' && !returns)
    throw usageError(`${name} is a cached series function with no result type.`, 'Add "returns" to its signature.');

  const asGiven = args.map(({ name, type, position }) => (type ? declaredField(name, type) : fields[position]));
  const resultSchema = new ResultSchema({
    declared: returns,
    naming: mode === 'table' ? { spread: 'as-returned' } : outputNames(name, as),
    input: mode === 'table' ? new Field('', new Struct(asGiven)) : undefined,
  });
  const setup = {
    signature: { ...signature, returns },
    mode,
    params: paramsOf(options.param ?? new Map(), signature.params, name),
    columns: columns.map(({ node }, position) => ({ node, field: fieldText(fields[position]) })),
    args,
    isRecord: !named && (mode === 'row' || mode === 'batch'),
    naming: resultSchema.naming,
    isInferred: resultSchema.isInferred,
  };
  if (!named && mode === 'series')
    throw usageError('A series function gets a vector for each argument, and there is none.', 'Give --args.');
  return { setup, resultSchema, reads, groupBy };
}
