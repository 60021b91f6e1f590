import type { Command } from 'commander';
import { run } from '../index.js';
import { columnOptions, rowOptions, toFile } from '../jobs/options.js';
import { commandWithPlugins } from './plugin-commands.js';

export const runCommand: Command = commandWithPlugins({
  name: 'run',
  summary: 'add columns to a table: bucketize, enrich and merge in one',
  argument: ['<input>', 'a Parquet file'],
  sample: { input: 'places.parquet', output: 'out.parquet' },
  options: { Output: { ...toFile, ...columnOptions }, Rows: rowOptions },
  call: run,
});
