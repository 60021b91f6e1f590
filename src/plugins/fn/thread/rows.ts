import { serialize } from 'node:v8';
import { batchFromValues } from '../../../table/shred.js';
import { columnReader } from '../../../table/values.js';
import { seriesNulls } from '../arguments.js';
import { toPlainData } from '../results/plain-data.js';
import type { ResultType } from '../results/result-type.js';
import type { Invoker } from './invoker.js';
import { type CallPosition, type FunctionError, stopsCall, toFunctionError } from './protocol.js';

/** For a function on columns whose results are cached. Its answer is a cell for each new column. */
async function throughColumns(
  invoker: Invoker,
  inputs: unknown[][],
  place: CallPosition,
  signal: AbortSignal,
): Promise<unknown[]> {
  const byColumn = invoker.columns.map((_, position) => inputs.map((row) => row[position]));
  const batch = batchFromValues(invoker.columns, byColumn);
  const { raw, lacksNulls } = await invoker.callSeries(batch, invoker.contextOf(place, signal));
  const errors = new Map<number, string>();
  const results = (invoker.resultType as ResultType).batchOf(
    raw,
    errors,
    seriesNulls(batch, invoker.setup, lacksNulls),
  );
  const readers = results.columns.map((_, position) => columnReader(results, position));
  return inputs.map((_, row) => (errors.has(row) ? new Error(errors.get(row)) : readers.map((read) => read(row))));
}

async function resultsOf(
  invoker: Invoker,
  inputs: unknown[][],
  place: CallPosition,
  signal: AbortSignal,
): Promise<unknown[]> {
  if (invoker.takesColumns) return throughColumns(invoker, inputs, place, signal);
  const args = inputs.map((row) => invoker.argumentsOf((position) => row[position]));
  const context = invoker.contextOf(place, signal);
  return invoker.setup.mode === 'batch' ? invoker.callBatch(args, context) : [await invoker.call(args[0], context)];
}

/** One call for the engine: an answer for each input, in the form in which it is stored. */
export async function callRows(
  invoker: Invoker,
  inputs: unknown[][],
  place: CallPosition,
  signal: AbortSignal,
): Promise<Array<Uint8Array | FunctionError>> {
  return (await resultsOf(invoker, inputs, place, signal)).map((result) => {
    try {
      return serialize(toPlainData(result));
    } catch (error) {
      const fault = toFunctionError(error);
      // The other rows have their answers, so this one cannot be asked for again in this run.
      return stopsCall(fault) ? { ...fault, name: 'Error' } : fault;
    }
  });
}
