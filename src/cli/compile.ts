import { formatBytes, formatDuration, formatList } from '../common/format.js';
import { compile } from '../index.js';
import { compileOptions } from '../options.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';

const command = commandWithExamples('compile', 'build plain C or AssemblyScript functions into a module for `run fn`', [
  { comment: 'Every function that is not static', line: 'compile anomaly.c normalize.c -o demo.wasm' },
  { comment: 'Every exported function; this needs no other tools', line: 'compile addme.ts -o demo.wasm' },
  { comment: 'Then call one', line: 'run fn data.parquet --module demo.wasm#addme --args a,b -o out.parquet' },
]);

export const compileCommand: DeclaredCommand = withOptions(command, { Options: compileOptions })
  .argument('<source...>', 'files in C (.c), or in AssemblyScript (.ts)')
  .action((input: unknown, flags: Flags) =>
    execute({ ...flags, input }, compile, {
      summary: ({ functions, bytes, seconds }) =>
        `Wrote ${flags.output}: ${formatList(functions)} (${formatBytes(bytes)}, ${formatDuration(seconds)}).`,
    }),
  );
