// Work on the rows that comes before they are enriched. Its arguments and results are plain data, so that a cluster's
// executors can do it.

import type { Dataset } from '../../dataset/dataset.js';
import { type Grouping, regroup } from '../enrich/groups.js';
import { writeIdsOfDataset } from '../enrich/row-ids.js';
import { chooseRows } from './choose-rows.js';
import { moveRows } from './move-rows.js';
import { newPath, type PassContext } from './pass-file.js';

const PASSES = {
  choose: chooseRows,
  move: moveRows,
  /** Resolves to a file of the rows' ids. */
  identify: ({ columns }: { columns: string[] }, input: Dataset, context: PassContext) =>
    writeIdsOfDataset(input, columns, newPath(context), context),
  /** Resolves to a folder of buckets. */
  regroup: async (grouping: Grouping, input: Dataset, context: PassContext) =>
    (await regroup(input, grouping, newPath(context), context)).folder,
};

export type PassName = keyof typeof PASSES;
export type PassArguments<Name extends PassName> = Parameters<(typeof PASSES)[Name]>[0];
export type PassResult<Name extends PassName> = Awaited<ReturnType<(typeof PASSES)[Name]>>;

/** Resolves to the result of each task, in the order of their rows. */
export type PassRunner = <Name extends PassName>(
  name: Name,
  args: PassArguments<Name>,
  input: Dataset,
) => Promise<Array<PassResult<Name>>>;

/** The other passes have one task, which sees every row. */
export const isDivisible = (name: PassName): boolean => name === 'move';

export function runPass<Name extends PassName>(
  name: Name,
  args: PassArguments<Name>,
  input: Dataset,
  context: PassContext,
): Promise<PassResult<Name>> {
  const passes: {
    [Each in PassName]: (args: PassArguments<Each>, input: Dataset, context: PassContext) => Promise<PassResult<Each>>;
  } = PASSES;
  return passes[name](args, input, context);
}

export const runPassesHere =
  (context: Omit<PassContext, 'folder'>): PassRunner =>
  async (name, args, input) => [await runPass(name, args, input, { ...context, folder: await context.scratch() })];
