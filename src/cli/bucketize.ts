import { textOptions } from '../common/text.js';
import { bucketize } from '../index.js';
import {
  bucketColumnOptions,
  bucketOptions,
  chunkOptions,
  folderOutputOptions,
  readOptions,
  rowOptions,
} from '../options.js';
import { commandWithExamples, type DeclaredCommand, INPUTS, withOptions } from './command.js';
import { execute, type Flags, jobName } from './execute.js';
import { describeTable } from './summaries.js';

const command = commandWithExamples('bucketize', 'split a table into a folder of hive buckets', [
  {
    comment: 'Buckets of 500 rows, in the order of the input',
    line: 'bucketize places.parquet --bucket-size 500 -o buckets',
  },
  {
    comment: 'Store the text that `enrich embed` will use',
    line: 'bucketize places.parquet --text name,city --max-chars 2000 -o buckets',
  },
  {
    comment: 'A folder for each state, from many CSV files',
    line: "bucketize 'exports/*.csv' --where 'price > 0' --partition-by state -o buckets",
  },
]);

export const bucketizeCommand: DeclaredCommand = withOptions(command, {
  Output: folderOutputOptions,
  Rows: rowOptions,
  Chunks: chunkOptions,
  Buckets: { ...bucketOptions, ...bucketColumnOptions },
  Text: textOptions,
  Reading: readOptions,
})
  .argument(...INPUTS)
  .action((input: unknown, flags: Flags) =>
    execute({ ...flags, input }, bucketize, {
      job: jobName('bucketize', flags.output),
      summary: (result) => describeTable(result, flags.output),
    }),
  );
