// What built-in plugins can do beyond the public `Plugin`: work on whole columns, and find their types as they go.
import type { DataType } from 'apache-arrow';
import type { Plugin } from '../engine/plugin.js';
import type { PartialResult } from '../engine/range-runner.js';
import type { Batch } from '../table/batch.js';
import type { Column } from '../table/columns.js';
import type { VectorLength } from './embed/vector-length.js';
import type { BatchApi } from './providers/batch/batch-api.js';
import type { Secrets } from './secrets/secrets.js';
import type { TextModel } from './text-model.js';

/** Consecutive rows of one bucket, with the columns that the plugin reads. */
export interface Chunk {
  batch: Batch;
  bucket: string;
  /** Counts the chunks of the bucket. */
  number: number;
  /** The position in the bucket of the first row. */
  start: number;
  /** For a table plugin: the row at which each group ends. */
  groupEnds?: number[];
}

/** The results of some rows or groups. They may come before their type is known. */
export interface ChunkResults {
  /** For `TypeInference.add`. */
  readonly sample: unknown;
  readonly isEmpty: boolean;
  /** By row. Until `typed` is called, some of the values that do not fit may be missing from it. */
  readonly errors: ReadonlyMap<number, string>;
  /** The new columns, null where a row failed. The type must be known by now. */
  typed(): Batch;
}

/** What became of a chunk: the results of its first `done` rows or groups, and why the others have none. */
export type ChunkOutcome = PartialResult & { results?: ChunkResults };

export interface VectorizedPlugin {
  /** The most rows or groups in a call, or `timed` if calls can be cut anywhere, to keep them short. */
  readonly size: number | 'timed';
  readonly concurrency: number;
  /** Tells the rows that are skipped, if there are any. */
  skipped(batch: Batch): ((row: number) => boolean) | undefined;
  call(chunk: Chunk, signal: AbortSignal): Promise<ChunkOutcome>;
  /**
   * Set when it takes a call to tell whether rows are better sent one by one. It is given a single row, and resolves to
   * undefined if they are. That row is then not worked on again.
   */
  detectAsync?(chunk: Chunk, signal: AbortSignal): Promise<ChunkOutcome | undefined>;
}

export interface TypedColumn {
  name: string;
  type: DataType;
  column: Column;
}

/** Finds the type of a plugin's results from the first of them. */
export interface TypeInference {
  addAnswer(answer: unknown): void;
  add(sample: ChunkResults['sample']): void;
  /** Whether there has been any value, and whether every part of the type has shown itself. */
  readonly knows: 'nothing' | 'part' | 'all';
  /** The type as text that can be stored. */
  propose(): string;
  /** Fixes the type, and gives the new columns. */
  adopt(type: string): TypedColumn[];
}

/** A plugin as the first release had it, if its identity was another. */
interface LegacyPlugin<Input, Answer> {
  identity: unknown;
  /** The files that the identity left out. */
  omitted: readonly string[];
  /** Set if it also asked in another way, which a job keeps to until `--refresh`, so that no column mixes the two. */
  members?: Pick<Plugin<Input, Answer>, 'call' | 'preview'> & { batchApi?: BatchApi };
  /** Tells the user of that. */
  note?: string;
}

/** What the plugin's `settings` may have been before a flag was added, where an output of those still answers for it. */
export interface PriorSettings {
  all: readonly object[];
  /** Whether a row that did not fail under those would get the same cells now. */
  holds(cells: readonly unknown[]): boolean;
}

export interface BuiltInPlugin<Input = unknown, Answer = unknown> extends Plugin<Input, Answer> {
  /** What errors must not show. Default: the credentials in the environment. */
  readonly secrets?: Secrets;
  /** What tells it from other jobs with the same label in `cache stats`, such as its prompt. */
  readonly details?: string;
  /** Jobs with the same value call the same service, and share what is known of its limits. Default: the identity. */
  readonly service?: unknown;
  /** Set when credentials are part of its identity: a hash of all the rest, and the `--cache-scope` that stands for them. */
  readonly account?: { keyless: string; scope: string };
  /** The summary gives the nulls in each new column. */
  readonly countsNulls?: boolean;
  /** Set when its first column holds vectors. */
  readonly vectorLength?: VectorLength;
  /**
   * Its inputs depend on files that rows only name. An output does not show what those held, so none is up to date or a
   * source of answers, and the answers stay beside it.
   */
  readonly readsFiles?: boolean;
  /** For `--chunk`. */
  readonly textModel?: TextModel;
  /** The metadata of its first column's Arrow field. */
  readonly columnMetadata?: Map<string, string>;
  readonly legacy?: LegacyPlugin<Input, Answer>;
  readonly priorSettings?: PriorSettings;
  /** Set when its provider has one. */
  readonly batchApi?: BatchApi;
  /** The error of a row whose answer ran into a cap on its length, which is billed in full, and what to do about it. */
  readonly cutOff?: { error: string; remedy: string };
  /** The input with which to ask once more, after a `MisfitError`. */
  withFeedback?(input: Input, feedback: string): Input;
  /** Does to the cells of an earlier output what `values` now does, and the first release did not. */
  correctCells?(values: readonly unknown[]): unknown[];
  readonly vectorized?: VectorizedPlugin;
  /** Set when the types in `adds` only hold a place. */
  readonly inference?: TypeInference;
  /** Its identity may differ on another machine, though its results do not. */
  readonly hasLocalIdentity?: boolean;
  readonly handlesTimeout?: boolean;
  /** Its calls are those of a function, which may in turn send any number of requests. */
  readonly callsFunction?: boolean;
}

/** A bucket as its user knows it: by its number, or by its folder. */
export const bucketLabel = (path: string, isNumbered: boolean): number | string =>
  isNumbered ? Number(path.slice(path.lastIndexOf('=') + 1)) : path;
