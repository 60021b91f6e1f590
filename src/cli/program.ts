import { bucketizeCommand } from './bucketize.js';
import { cacheCommand } from './cache.js';
import { clusterCommand } from './cluster.js';
import { commandWithExamples, type DeclaredCommand } from './command.js';
import { compileCommand } from './compile.js';
import { completionCommand } from './completion.js';
import { enrichCommand } from './enrich.js';
import { EXIT_CODE_HELP } from './exit-codes.js';
import { inspectCommand } from './inspect.js';
import { mergeCommand } from './merge.js';
import { pipelineCommand } from './pipeline.js';
import { runCommand } from './run.js';
import { searchCommand } from './search.js';
import { statusCommand } from './status.js';

// Importing it would load all that it has, streams among them.
const { readFileSync } = process.getBuiltinModule('node:fs');
const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

export const program: DeclaredCommand = commandWithExamples(
  'bucketline',
  'add columns to a table from a model or an API, within its limits',
  [
    {
      comment: 'A vector for each row, from a local model',
      line: 'run embed places.parquet --text name,city -o out.parquet',
    },
    {
      comment: 'The same from OpenAI, for at most a dollar',
      line: 'run embed places.parquet --text name,city -o out.parquet \\\n    --model openai:text-embedding-3-small --max-cost 1',
    },
  ],
)
  .version(version)
  .helpCommand(false)
  .addHelpText('after', EXIT_CODE_HELP);

for (const command of [
  runCommand,
  pipelineCommand,
  bucketizeCommand,
  enrichCommand,
  mergeCommand,
  statusCommand,
  inspectCommand,
  searchCommand,
  compileCommand,
  cacheCommand,
  clusterCommand,
  completionCommand,
]) {
  program.addCommand(command);
}
