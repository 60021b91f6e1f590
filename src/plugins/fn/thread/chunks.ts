import { packBatch, unpackBatch } from '../../../table/arrow/portable.js';
import { type Batch, joinSpans, wholeOf } from '../../../table/batch.js';
import { columnReader } from '../../../table/values.js';
import { seriesNulls, skippedRows } from '../arguments.js';
import { plain } from '../results/plain.js';
import { lengthOf, type Produced, packProduced } from '../results/produced.js';
import type { Callee } from './callee.js';
import { type ChunkReply, type ChunkRequest, errorText, type Place, stopsCall, toFunctionError } from './protocol.js';

export interface CallTools {
  signal: AbortSignal;
  /** Tells the main thread which row or group is being worked on, in case the function never returns. */
  working(unit: number): void;
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown>)?.then === 'function';

function resultsOf(
  { resultType }: Callee,
  produced: Produced,
  errors: Map<number, string>,
  isNull?: (row: number) => boolean,
): ChunkReply['results'] {
  return resultType
    ? { typed: packBatch(resultType.batchOf(produced, errors, isNull)) }
    : { open: [packProduced(produced)] };
}

async function eachRow(
  callee: Callee,
  batch: Batch,
  { bucket, rows: [start] }: Place,
  { signal, working }: CallTools,
): Promise<ChunkReply> {
  const readers = batch.columns.map((_, position) => columnReader(batch, position));
  const isSkipped = skippedRows(batch, callee.skipRule);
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
        : callee.call(callee.argumentsOf(valueAt), callee.contextOf({ bucket, chunk: at, rows: [at, at + 1] }, signal));
      if (isThenable(result)) {
        reply.wasAsync = true;
        result = await result;
      }
      values.push(plain(result));
    } catch (error) {
      const fault = toFunctionError(error);
      if (stopsCall(fault)) {
        Object.assign(reply, { done: row, culprit: row, fault });
        break;
      }
      reply.errors.set(row, errorText(fault));
      values.push(null);
    }
  }
  working(-1);
  return { ...reply, results: resultsOf(callee, { values }, reply.errors) };
}

async function asSeries(callee: Callee, batch: Batch, place: Place, { signal }: CallTools): Promise<ChunkReply> {
  const { produced, lacksNulls } = await callee.callSeries(batch, callee.contextOf(place, signal));
  const errors = new Map<number, string>();
  const results = resultsOf(callee, produced, errors, seriesNulls(batch, callee.setup, lacksNulls));
  return { done: batch.rows, errors, results, lacksNulls };
}

async function eachGroup(
  callee: Callee,
  batch: Batch,
  place: Place,
  ends: number[],
  { signal, working }: CallTools,
): Promise<ChunkReply> {
  const { resultType } = callee;
  const [open, typed]: [Produced[], Batch[]] = [[], []];
  const reply: ChunkReply = { done: 0, errors: new Map() };
  for (const [group, to] of ends.entries()) {
    working(group);
    const from = ends[group - 1] ?? 0;
    const rows: Place['rows'] = [place.rows[0] + from, place.rows[0] + to];
    try {
      const context = callee.contextOf({ bucket: place.bucket, chunk: place.chunk + group, rows }, signal);
      const produced = await callee.callTable(joinSpans([{ batch, from, to }]), context);
      const errors = new Map<number, string>();
      if (!resultType) open.push(produced);
      else if (lengthOf(produced) > 0) typed.push(resultType.batchOf(produced, errors));
      for (const error of errors.values()) {
        typed.pop();
        throw new Error(error);
      }
      reply.done++;
    } catch (error) {
      Object.assign(reply, { culprit: group, fault: toFunctionError(error) });
      break;
    }
  }
  working(-1);
  return {
    ...reply,
    results: typed.length > 0 ? { typed: packBatch(joinSpans(typed.map(wholeOf))) } : { open: open.map(packProduced) },
  };
}

/** Runs the function over whole columns, so that no row is an object on the main thread. */
export function callChunk(
  callee: Callee,
  { batch: packed, place, groupEnds }: ChunkRequest,
  tools: CallTools,
): Promise<ChunkReply> {
  const batch = unpackBatch(callee.columns, packed);
  if (groupEnds) return eachGroup(callee, batch, place, groupEnds, tools);
  return (callee.takesColumns ? asSeries : eachRow)(callee, batch, place, tools);
}
