import { run } from '../index.js';
import { bucketOptions, chunkOptions, columnOptions, readOptions, rowOptions, runOutputOptions } from '../options.js';
import { type DeclaredCommand, INPUTS } from './command.js';
import { commandWithPlugins } from './plugin-commands.js';

export const runCommand: DeclaredCommand = commandWithPlugins({
  name: 'run',
  summary: 'add columns to a table: bucketize, enrich and merge in one',
  argument: INPUTS,
  sample: { input: 'data.parquet', output: 'out.parquet' },
  options: {
    Output: { ...runOutputOptions, ...columnOptions },
    Rows: rowOptions,
    Chunks: chunkOptions,
    Buckets: bucketOptions,
    Reading: readOptions,
  },
  call: run,
});
