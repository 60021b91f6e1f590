import { CommanderError } from 'commander';
import { codeOf } from '../common/errors.js';
import { printable } from '../common/printable.js';
import type { DeclaredCommand } from './command.js';
import { EXIT_CODES } from './exit-codes.js';
import { program } from './program.js';
import { findSlip } from './slips.js';

function prepare(command: DeclaredCommand): void {
  const { outputError } = command.configureOutput();
  command.configureOutput({ outputError: (text, write) => outputError?.(printable(text), write) });
  command.exitOverride().showHelpAfterError(`See \`${command.path} --help\`.`);
  command.hook('preSubcommand', (_, child) => (child as DeclaredCommand).addOptions());
  for (const child of command.subcommands) prepare(child);
}
prepare(program);

// A reader that has gone, such as `head`, or a log that cannot be written, is no reason to drop paid work.
const ignoreStderrErrors = (): void => void process.stderr.on('error', () => {});
program.hook('preAction', ignoreStderrErrors);
process.stdout.on('error', (error) => {
  if (codeOf(error) === 'EPIPE' || process.exitCode) return;
  process.stderr.write(`error: Cannot write to stdout: ${error.message}.\n`);
  process.exitCode ||= EXIT_CODES.failed;
});

const typed = process.argv.slice(2);
const words = typed[0] === 'help' ? [...typed.slice(1), '--help'] : typed;

try {
  const slip = findSlip(program, words);
  if (slip) program.showHelpAfterError(false).error(`error: ${slip.message}\n${slip.remedy}`);
  await program.parseAsync(words, { from: 'user' });
} catch (error) {
  if (!(error instanceof CommanderError)) throw error;
  if (error.exitCode !== 0) ignoreStderrErrors();
  process.exitCode = error.exitCode === 0 ? 0 : EXIT_CODES.usage;
}
