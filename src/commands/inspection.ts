import type { Row } from '../engine/plugin.js';

interface Column {
  name: string;
  type: string;
}

export interface ModuleFunction {
  name: string;
  mode: 'row' | 'table';
  args: Array<Column & { takesNull: boolean }>;
  params: Array<Column & { default?: unknown }>;
  returns: string;
  /** What a row function adds unless `as` says otherwise, or the whole output of a table function. */
  columns: Column[];
  cache: boolean;
}

export interface Inspection {
  /** `parquet`, `csv`, `json`, `arrow`, `delta` or `wasm`; more than one when the files differ. */
  formats: string[];
  files: number;
  bytes: number;
  rows: number;
  /** With `where` or `failed`: how many rows those choose. `head` is the first of them. */
  matching?: number;
  columns: Column[];
  /** The columns that folder names stand for. */
  partitions: string[];
  /** The first rows. */
  head: Row[];
  /** Only of a .wasm module, which has no rows or columns. */
  abi?: number;
  functions?: ModuleFunction[];
}
