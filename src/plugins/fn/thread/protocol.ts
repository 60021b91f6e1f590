// What passes between the main thread and the threads that run a function.
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BucketlineError, type ErrorCode, messageOf } from '../../../common/errors.js';
import type { SerializedError } from '../../../common/worker.js';
import { FatalError, InputError, ThrottledError, TransientError } from '../../../engine/call-errors.js';
import type { SerializedBatch } from '../../../table/arrow/serialize.js';
import type { Column } from '../../../table/columns.js';
import type { FieldType } from '../../field-types.js';
import type { FunctionContext } from '../define.js';
import type { CodeHash } from '../load/module-files.js';
import type { Mode } from '../modes.js';
import type { SerializedResults } from '../results/raw-results.js';
import type { OutputNames } from '../results/result-type.js';
import type { Signature } from '../signature.js';

export type ModuleSource =
  { kind: 'script'; path: string } | { kind: 'wasm'; module: WebAssembly.Module; maxMemoryBytes: number };

export interface ModuleInfo extends CodeHash {
  /** `declared` is what `defineFunction` was given. */
  functions: Array<{ name: string; isAsync: boolean; declared?: unknown }>;
}

/** All that a thread needs to know to call the function. */
export interface Setup {
  signature: Signature;
  mode: Mode;
  params: Record<string, unknown>;
  /** The columns that are read, each with its Arrow field as text. */
  columns: Array<{ node: Column['node']; field: string }>;
  /** The columns that the function gets. */
  args: Array<{ position: number; name: string; type?: FieldType; takesNull?: boolean }>;
  /** The arguments are the fields of one object. */
  isRecord: boolean;
  naming: OutputNames;
  isInferred: boolean;
  /** The type of the results as text, once it is known. */
  resultType?: string;
}

export type CallPosition = Pick<FunctionContext, 'bucket' | 'chunk' | 'rows'>;

export interface FunctionError extends SerializedError {
  stack?: string;
  retryAfterMs?: number;
}

export interface ChunkRequest {
  batch: SerializedBatch;
  place: CallPosition;
  groupEnds?: number[];
}

export interface ChunkReply {
  done: number;
  fault?: FunctionError;
  failedUnit?: number;
  errors: Map<number, string>;
  /** The new columns, or while their type is open the results of each call as they came. */
  results?: { typed: SerializedBatch } | { open: SerializedResults[] };
  /** The function gave a promise. */
  wasAsync?: boolean;
  /** The function gave a typed array, which has no way to say null. */
  lacksNulls?: boolean;
}

export type ThreadRequest =
  | { method: 'describe' | 'ping' }
  | { method: 'rows'; inputs: unknown[][]; place: CallPosition }
  | ({ method: 'chunk' } & ChunkRequest);

/** What a function's thread serves. `setup` is sent when it has changed. */
export type FunctionWorker = {
  answer(request: ThreadRequest, setup: Setup | undefined, signal: AbortSignal): Promise<unknown>;
};

export type LogLine = { line: string; isWarning?: boolean };

const OWN_CODE = new URL('../../../', import.meta.url);

/** The file and the line in the user's code at which an error was thrown. */
function placeIn(stack: string): string | undefined {
  const frames = [...stack.matchAll(/^\s+at (?:.*? \()?((?:file:|\/|[A-Z]:\\).*):(\d+):\d+\)?$/gm)];
  const isOurs = (file: string): boolean =>
    [OWN_CODE.href, fileURLToPath(OWN_CODE)].some((own) => file.startsWith(own));
  const [, file, line] = frames.find(([, file]) => !isOurs(file) && !file.includes('node_modules')) ?? [];
  return file && `${basename(file.startsWith('file:') ? fileURLToPath(file) : file)}:${line}`;
}

/** The language's own errors speak of neither the place nor the table. */
function explainLanguageError(error: unknown): string {
  if (!(error instanceof TypeError || error instanceof ReferenceError) || error.cause) return '';
  const place = placeIn(error.stack ?? '');
  const remedy = /BigInt/.test(error.message) ? '. A column of 64-bit integers gives bigints: write Number(x)' : '';
  return `${place ? ` (${place})` : ''}${remedy && `${remedy}.`}`;
}

export function toFunctionError(error: unknown): FunctionError {
  const { name = 'Error', stack, code, remedy, retryAfterMs } = Object(error) as Partial<FunctionError>;
  const hasMessage = typeof (error as Error)?.message === 'string';
  const cause = error instanceof TypeError && error.cause instanceof Error ? `: ${error.cause.message}` : '';
  const message = (hasMessage ? (error as Error).message : messageOf(error)) + cause + explainLanguageError(error);
  const isOurs = name === 'BucketlineError' || name === 'FatalError';
  return {
    name: String(name),
    message,
    stack: stack && String(stack),
    retryAfterMs: Number(retryAfterMs) || undefined,
    ...(isOurs && { code, remedy }),
  };
}

/** Errors are told by name, since the function may have its own copy of this package. */
export const stopsCall = ({ name }: FunctionError): boolean =>
  ['ThrottledError', 'TransientError', 'FatalError'].includes(name);

export const errorText = ({ name, message }: FunctionError): string =>
  ['Error', 'InputError'].includes(name) ? message || name : `${name}: ${message}`;

export function fromFunctionError(fault: FunctionError): Error {
  const { name, message, stack, code, remedy, retryAfterMs } = fault;
  const cause = stack;
  if (name === 'ThrottledError') return new ThrottledError(message, { retryAfterMs });
  if (name === 'TransientError') return new TransientError(message, { retryAfterMs, cause });
  if (name === 'FatalError') return new FatalError(message, { remedy, cause });
  return code && remedy
    ? new BucketlineError(code as ErrorCode, message, remedy, cause)
    : new InputError(errorText(fault), { cause, isRetryable: name !== 'InputError' });
}
