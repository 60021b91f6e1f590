// Help is made from this file, so it imports nothing heavy.
import * as types from '../common/option-types.js';
import type { Declarations, OptionType } from '../common/options.js';
import { budgetOptions, cacheOptions, rowOptions } from '../options.js';

/** It never throws, since that message would quote the values, and they may be secret. */
const assignments: OptionType<types.Pairs<string | number>, string[]> = {
  placeholder: 'NAME=value',
  repeats: 'apart',
  parse: (given) => types.entriesOf(given).map((pair) => pair.join('=')),
};

export const pipelineBudgetOptions = {
  maxCost: { ...budgetOptions.maxCost, help: 'stop with exit 75 before all steps together spend more' },
  maxRequests: { ...budgetOptions.maxRequests, help: 'stop with exit 75 before all steps together send more' },
  maxTime: budgetOptions.maxTime,
} satisfies Declarations;

export const folderOptions = {
  workDir: {
    type: types.text,
    placeholder: 'dir',
    isPath: true,
    help: 'for what is remembered, and the tables of steps without `to` (default: hidden, beside the file)',
  },
  cacheDir: cacheOptions.cacheDir,
} satisfies Declarations;

export const fileOptions = { ...pipelineBudgetOptions, ...folderOptions };

export const commandOptions = {
  set: { type: assignments, help: 'a value for a variable of the file, ahead of the environment; may be repeated' },
  dryRun: { type: types.toggle, help: 'show what would run, why, and at what cost; send and write nothing' },
  limit: { ...rowOptions.limit, help: 'a trial, in which a plugin gets the first N rows; no real output is touched' },
  sample: { ...rowOptions.sample, help: 'the same, with N rows from all over its input' },
  seed: rowOptions.seed,
  offline: budgetOptions.offline,
  refresh: { type: types.toggle, help: 'run the named steps, or all, and ask again for every answer' },
} satisfies Declarations;

export const pipelineOptions = { ...commandOptions, ...fileOptions };
