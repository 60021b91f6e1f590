import { type Command, CommanderError } from 'commander';
import { codeOf } from '../common/errors.js';
import { printable } from '../common/printable.js';
import { bucketizeCommand } from './bucketize.js';
import { cacheCommand } from './cache.js';
import { clusterCommand } from './cluster.js';
import { addOptions, commandWithExamples } from './command.js';
import { compileCommand } from './compile.js';
import { enrichCommand } from './enrich.js';
import { EXIT_CODE_HELP, EXIT_CODES } from './exit-codes.js';
import { inspectCommand } from './inspect.js';
import { mergeCommand } from './merge.js';
import { pipelineCommand } from './pipeline.js';
import { runCommand } from './run.js';
import { searchCommand } from './search.js';
import { statusCommand } from './status.js';

// Importing it would load all that it has, streams among them.
const { readFileSync } = process.getBuiltinModule('node:fs');
const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

const program = commandWithExamples('bucketline', 'add columns to a table from a model or an API, within its limits', [
  {
    comment: 'A vector for each row, from a local model',
    line: 'run embed places.parquet --text name,city -o out.parquet',
  },
  {
    comment: 'The same from OpenAI, for at most a dollar',
    line: 'run embed places.parquet --text name,city -o out.parquet \\\n    --model openai:text-embedding-3-small --max-cost 1',
  },
])
  .version(version)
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
]) {
  program.addCommand(command);
}

function prepare(command: Command, path: string): void {
  const { outputError } = command.configureOutput();
  command.configureOutput({ outputError: (text, write) => outputError?.(printable(text), write) });
  command.exitOverride().showHelpAfterError(`See \`${path} --help\`.`);
  command.hook('preSubcommand', (_, child) => addOptions(child));
  for (const child of command.commands) prepare(child, `${path} ${child.name()}`);
}
prepare(program, 'bucketline');

// A reader that has gone, such as `head`, or a log that cannot be written, is no reason to drop paid work.
const ignoreStderrErrors = (): void => void process.stderr.on('error', () => {});
program.hook('preAction', ignoreStderrErrors);
process.stdout.on('error', (error) => {
  if (codeOf(error) === 'EPIPE' || process.exitCode) return;
  process.stderr.write(`error: Cannot write to stdout: ${error.message}.\n`);
  process.exitCode ||= EXIT_CODES.failed;
});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) throw error;
  if (error.exitCode !== 0) ignoreStderrErrors();
  process.exitCode = error.exitCode === 0 ? 0 : EXIT_CODES.usage;
}
