import { serialize } from 'node:v8';
import { batchFromValues } from '../../../table/shred.js';
import { columnReader } from '../../../table/values.js';
import { seriesNulls } from '../arguments.js';
import { plain } from '../results/plain.js';
import type { ResultType } from '../results/result-type.js';
import type { Callee } from './callee.js';
import { type FunctionError, type Place, stopsCall, toFunctionError } from './protocol.js';

/** For a function on columns whose results are cached. Its answer is a cell for each new column. */
async function throughColumns(
  callee: Callee,
  inputs: unknown[][],
  place: Place,
  signal: AbortSignal,
): Promise<unknown[]> {
  const batch = batchFromValues(
    callee.columns,
    callee.columns.map((_, position) => inputs.map((row) => row[position])),
  );
  const { produced, lacksNulls } = await callee.callSeries(batch, callee.contextOf(place, signal));
  const errors = new Map<number, string>();
  const results = (callee.resultType as ResultType).batchOf(
    produced,
    errors,
    seriesNulls(batch, callee.setup, lacksNulls),
  );
  const readers = results.columns.map((_, position) => columnReader(results, position));
  return inputs.map((_, row) => (errors.has(row) ? new Error(errors.get(row)) : readers.map((read) => read(row))));
}

async function resultsOf(callee: Callee, inputs: unknown[][], place: Place, signal: AbortSignal): Promise<unknown[]> {
  if (callee.takesColumns) return throughColumns(callee, inputs, place, signal);
  const args = inputs.map((row) => callee.argumentsOf((position) => row[position]));
  const context = callee.contextOf(place, signal);
  return callee.setup.mode === 'batch' ? callee.callBatch(args, context) : [await callee.call(args[0], context)];
}

/** One call for the engine: an answer for each input, in the form in which it is stored. */
export async function callRows(
  callee: Callee,
  inputs: unknown[][],
  place: Place,
  signal: AbortSignal,
): Promise<Array<Uint8Array | FunctionError>> {
  return (await resultsOf(callee, inputs, place, signal)).map((result) => {
    try {
      return serialize(plain(result));
    } catch (error) {
      const fault = toFunctionError(error);
      // The other rows have their answers, so this one cannot be asked for again in this run.
      return stopsCall(fault) ? { ...fault, name: 'Error' } : fault;
    }
  });
}
