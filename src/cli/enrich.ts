import type { Command } from 'commander';
import { enrich } from '../index.js';
import { columnOptions, datasetReadOptions, folderOutputOptions, shardOptions } from '../options.js';
import { commandWithPlugins } from './plugin-commands.js';

export const enrichCommand: Command = commandWithPlugins({
  name: 'enrich',
  summary: 'add columns to a folder of buckets',
  argument: ['<dir>', 'a folder of buckets, or a hive folder from another program'],
  sample: { input: 'buckets', output: 'enriched' },
  options: { Output: { ...folderOutputOptions, ...columnOptions, ...shardOptions }, Reading: datasetReadOptions },
  call: enrich,
});
