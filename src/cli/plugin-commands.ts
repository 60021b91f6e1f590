import { sparkOptions } from '../cluster/spark/options.js';
import type { Summary } from '../common/errors.js';
import type { Declarations } from '../common/options.js';
import { STDOUT, screenFormat } from '../formats/output-formats.js';
import { budgetOptions, cacheOptions, limitOptions } from '../options.js';
import { builtInPlugins, type PluginName } from '../plugins/index.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags, jobName } from './execute.js';
import { EXIT_CODE_HELP } from './exit-codes.js';
import { describeDryRun, describeRun } from './summaries.js';

export interface PluginCommand {
  name: string;
  summary: string;
  argument: [name: string, help: string];
  /** The input and output of the examples. */
  sample: { input: string; output: string };
  options: Record<string, Declarations>;
  call(plugin: PluginName, options: never): Promise<Summary>;
}

/** A trial that names no output is for the screen. */
function withTrialOutput(flags: Flags): Flags {
  const isTrial = flags.output === undefined && (flags.limit ?? flags.sample) !== undefined;
  return isTrial ? { ...flags, output: STDOUT, format: flags.format ?? screenFormat() } : flags;
}

/** A command with a subcommand for each plugin, so that `run embed --help` shows that plugin's flags. */
export function commandWithPlugins({ name, summary, argument, sample, options, call }: PluginCommand): DeclaredCommand {
  const plugins = Object.entries(builtInPlugins).map(([plugin, definition]) => {
    const examples = definition.examples.map(({ comment, flags }) => ({
      comment,
      line: `${name} ${plugin} ${sample.input} ${flags} -o ${sample.output}`,
    }));
    return { plugin: plugin as PluginName, definition, examples };
  });
  const firstExamples = plugins.map(({ examples }) => examples[0]);
  const parent = commandWithExamples(name, summary, firstExamples)
    .usage(`<plugin> ${argument[0]} [options]`)
    .commandsGroup('Plugins:')
    .helpCommand(false);

  for (const { plugin, definition, examples } of plugins) {
    const groups = {
      Options: definition.options,
      ...options,
      Limits: limitOptions,
      Budgets: budgetOptions,
      Cache: cacheOptions,
      Spark: sparkOptions,
    };
    const command = withOptions(commandWithExamples(plugin, definition.summary, examples), groups)
      .argument(...argument)
      .addHelpText('after', EXIT_CODE_HELP)
      .action((input: unknown, flags: Flags) =>
        execute({ ...withTrialOutput(flags), input }, (given) => call(plugin, given), {
          job: jobName(plugin, flags.output),
          report: (result) => (result.dryRun ? describeDryRun(result) : undefined),
          summary(result) {
            if (result.dryRun) return 'Dry run: nothing was sent or written.';
            return describeRun(result);
          },
        }),
      );
    parent.addCommand(command);
  }
  return parent;
}
