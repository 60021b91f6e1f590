import { BucketlineError, type ErrorCode, messageOf } from '../../../common/errors.js';
import { FatalError, InputError, ThrottledError, TransientError } from '../../../engine/call-errors.js';
import type { PortableBatch } from '../../../table/arrow/portable.js';
import type { Column } from '../../../table/columns.js';
import type { FieldType } from '../../field-types.js';
import type { FunctionContext } from '../define.js';
import type { CodeHash } from '../load/module-files.js';
import type { Mode } from '../modes.js';
import type { PortableProduced } from '../results/produced.js';
import type { Naming } from '../results/result-type.js';
import type { Signature } from '../signature.js';

// What passes between the main thread and the threads that run a function.

export type Source =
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
  /** Of those, what the function gets. */
  args: Array<{ position: number; name: string; type?: FieldType; takesNull?: boolean }>;
  /** The arguments are the fields of one object. */
  isRecord: boolean;
  naming: Naming;
  isInferred: boolean;
  /** The type of the results as text, once it is known. */
  resultType?: string;
}

export type Place = Pick<FunctionContext, 'bucket' | 'chunk' | 'rows'>;

export interface Fault {
  name: string;
  message: string;
  stack?: string;
  code?: ErrorCode;
  remedy?: string;
  retryAfterMs?: number;
}

export interface ChunkRequest {
  batch: PortableBatch;
  place: Place;
  groupEnds?: number[];
}

export interface ChunkReply {
  done: number;
  fault?: Fault;
  culprit?: number;
  errors: Map<number, string>;
  /** The new columns, or while their type is open the results of each call as they came. */
  results?: { typed: PortableBatch } | { open: PortableProduced[] };
  /** The function gave a promise. */
  wasAsync?: boolean;
  /** The function gave a typed array, which has no way to say null. */
  lacksNulls?: boolean;
}

export type Request =
  | { method: 'describe' | 'ping' }
  | { method: 'rows'; inputs: unknown[][]; place: Place }
  | ({ method: 'chunk' } & ChunkRequest);

export type ToThread = { id: number; request: Request; setup?: Setup } | { abort: number };
export type FromThread = { id: number; value?: unknown; fault?: Fault } | { line: string; isWarning?: boolean };

export function faultOf(error: unknown): Fault {
  const { name = 'Error', stack, code, remedy, retryAfterMs } = Object(error) as Partial<Fault>;
  const hasMessage = typeof (error as Error)?.message === 'string';
  const cause = error instanceof TypeError && error.cause instanceof Error ? `: ${error.cause.message}` : '';
  const message = (hasMessage ? (error as Error).message : messageOf(error)) + cause;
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
export const stopsCall = ({ name }: Fault): boolean =>
  ['ThrottledError', 'TransientError', 'FatalError'].includes(name);

export const faultText = ({ name, message }: Fault): string =>
  ['Error', 'InputError'].includes(name) ? message || name : `${name}: ${message}`;

export function errorOf(fault: Fault): Error {
  const { name, message, stack, code, remedy, retryAfterMs } = fault;
  const cause = stack;
  if (name === 'ThrottledError') return new ThrottledError(message, { retryAfterMs });
  if (name === 'TransientError') return new TransientError(message, { retryAfterMs, cause });
  if (name === 'FatalError') return new FatalError(message, { remedy, cause });
  return code && remedy
    ? new BucketlineError(code, message, remedy, cause)
    : new InputError(faultText(fault), { cause });
}
