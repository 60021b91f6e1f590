import { merge } from '../index.js';
import { mergeOptions } from '../options.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags, jobName } from './execute.js';
import { describeTable } from './summaries.js';

const command = commandWithExamples('merge', 'join a folder of buckets into one table', [
  { comment: 'One file, in bucket order, with the bucket as a column', line: 'merge enriched -o vectors.parquet' },
  { comment: 'Without that column', line: 'merge enriched --drop bucket -o vectors.parquet' },
  { comment: 'Two enrichments side by side, as JSONL on stdout', line: 'merge titles bodies -o -' },
]);

export const mergeCommand: DeclaredCommand = withOptions(command, { Options: mergeOptions })
  .argument('<dir...>', 'a folder of buckets, or several enrichments of the same buckets')
  .action((input: unknown, flags: Flags) =>
    execute({ ...flags, input }, merge, {
      job: jobName('merge', flags.output),
      summary: (result) => describeTable(result, flags.output),
    }),
  );
