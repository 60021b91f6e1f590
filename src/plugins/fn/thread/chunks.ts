import { deserializeBatch, serializeBatch } from '../../../table/arrow/serialize.js';
import { type Batch, joinBatches, joinSpans } from '../../../table/batch.js';
import { columnReader } from '../../../table/values.js';
import { seriesNulls, skippedRows } from '../arguments.js';
import { toPlainData } from '../results/plain-data.js';
import { lengthOf, type RawResults, serializeResults } from '../results/raw-results.js';
import type { Invoker } from './invoker.js';
import {
  type CallPosition,
  type ChunkReply,
  type ChunkRequest,
  errorText,
  stopsCall,
  toFunctionError,
} from './protocol.js';

export interface CallTools {
  signal: AbortSignal;
  /** Tells the main thread which row or group is being worked on, in case the function never returns. */
  working(unit: number): void;
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown>)?.then === 'function';

function resultsOf(
  { resultType }: Invoker,
  raw: RawResults,
  errors: Map<number, string>,
  isNull?: (row: number) => boolean,
): ChunkReply['results'] {
  return resultType
    ? { typed: serializeBatch(resultType.batchOf(raw, errors, isNull)) }
    : { open: [serializeResults(raw)] };
}

async function eachRow(
  invoker: Invoker,
  batch: Batch,
  { bucket, rows: [start] }: CallPosition,
  { signal, working }: CallTools,
): Promise<ChunkReply> {
  const readers = batch.columns.map((_, position) => columnReader(batch, position));
  const isSkipped = skippedRows(batch, invoker.skipRule);
  const values: unknown[] = [];
  const reply: ChunkReply = { done: batch.rows, errors: new Map() };
  let row = 0;
  const valueAt = (position: number): unknown => readers[position](row);
  for (; row < batch.rows; row++) {
    working(row);
    try {
      const at = start + row;
      let result = isSkipped?.(row)
        ? null
        : invoker.call(
            invoker.argumentsOf(valueAt),
            invoker.contextOf({ bucket, chunk: at, rows: [at, at + 1] }, signal),
          );
      if (isThenable(result)) {
        reply.wasAsync = true;
        result = await result;
      }
      values.push(toPlainData(result));
    } catch (error) {
      const fault = toFunctionError(error);
      if (stopsCall(fault)) {
        Object.assign(reply, { done: row, failedUnit: row, fault });
        break;
      }
      reply.errors.set(row, errorText(fault));
      values.push(null);
    }
  }
  working(-1);
  return { ...reply, results: resultsOf(invoker, { values }, reply.errors) };
}

async function asSeries(
  invoker: Invoker,
  batch: Batch,
  place: CallPosition,
  { signal }: CallTools,
): Promise<ChunkReply> {
  const { raw, lacksNulls } = await invoker.callSeries(batch, invoker.contextOf(place, signal));
  const errors = new Map<number, string>();
  const results = resultsOf(invoker, raw, errors, seriesNulls(batch, invoker.setup, lacksNulls));
  return { done: batch.rows, errors, results, lacksNulls };
}

async function eachGroup(
  invoker: Invoker,
  batch: Batch,
  place: CallPosition,
  ends: number[],
  { signal, working }: CallTools,
): Promise<ChunkReply> {
  const { resultType } = invoker;
  const [open, typed]: [RawResults[], Batch[]] = [[], []];
  const reply: ChunkReply = { done: 0, errors: new Map() };
  for (const [group, to] of ends.entries()) {
    working(group);
    const from = ends[group - 1] ?? 0;
    const rows: CallPosition['rows'] = [place.rows[0] + from, place.rows[0] + to];
    try {
      const context = invoker.contextOf({ bucket: place.bucket, chunk: place.chunk + group, rows }, signal);
      const raw = await invoker.callTable(joinSpans([{ batch, from, to }]), context);
      const errors = new Map<number, string>();
      if (!resultType) open.push(raw);
      else if (lengthOf(raw) > 0) typed.push(resultType.batchOf(raw, errors));
      for (const error of errors.values()) {
        typed.pop();
        throw new Error(error);
      }
      reply.done++;
    } catch (error) {
      Object.assign(reply, { failedUnit: group, fault: toFunctionError(error) });
      break;
    }
  }
  working(-1);
  return {
    ...reply,
    results: typed.length > 0 ? { typed: serializeBatch(joinBatches(typed)) } : { open: open.map(serializeResults) },
  };
}

/** Runs the function over whole columns, so that no row is an object on the main thread. */
export function callChunk(
  invoker: Invoker,
  { batch: packed, place, groupEnds }: ChunkRequest,
  tools: CallTools,
): Promise<ChunkReply> {
  const batch = deserializeBatch(invoker.columns, packed);
  if (groupEnds) return eachGroup(invoker, batch, place, groupEnds, tools);
  return (invoker.takesColumns ? asSeries : eachRow)(invoker, batch, place, tools);
}
