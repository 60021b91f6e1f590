import { enrich } from '../index.js';
import { columnOptions, datasetReadOptions, enrichOutputOptions, shardOptions } from '../options.js';
import type { DeclaredCommand } from './command.js';
import { commandWithPlugins } from './plugin-commands.js';

export const enrichCommand: DeclaredCommand = commandWithPlugins({
  name: 'enrich',
  summary: 'add columns to a folder of buckets',
  argument: ['<dir>', 'a folder of buckets, a hive folder from another program, or a file'],
  sample: { input: 'buckets', output: 'enriched' },
  options: { Output: { ...enrichOutputOptions, ...columnOptions, ...shardOptions }, Reading: datasetReadOptions },
  call: enrich,
});
