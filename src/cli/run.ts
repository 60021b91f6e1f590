import type { Command } from 'commander';
import { run } from '../index.js';
import { bucketOptions, chunkOptions, columnOptions, fileOutputOptions, readOptions, rowOptions } from '../options.js';
import { INPUTS } from './command.js';
import { commandWithPlugins } from './plugin-commands.js';

export const runCommand: Command = commandWithPlugins({
  name: 'run',
  summary: 'add columns to a table: bucketize, enrich and merge in one',
  argument: INPUTS,
  sample: { input: 'places.parquet', output: 'out.parquet' },
  options: {
    Output: { ...fileOutputOptions, ...columnOptions },
    Rows: rowOptions,
    Chunks: chunkOptions,
    Buckets: bucketOptions,
    Reading: readOptions,
  },
  call: run,
});
