import { search } from '../index.js';
import { queryOptions, searchOptions } from '../options.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';

const command = commandWithExamples('search', 'find the rows whose vectors are nearest to a question', [
  { comment: 'With the local model that made the vectors', line: "search vectors.parquet 'how is a whale cut up?'" },
  {
    comment: 'A paid model has to be named',
    line: "search vectors.parquet 'refunds' --model openai:text-embedding-3-small",
  },
  {
    comment: 'In a pipe it gives JSONL',
    line: "search vectors.parquet 'refunds' --top 3 --where 'year > 2020' | jq .id",
  },
]);

async function printMatches(options: { input: unknown; query: unknown }): Promise<number> {
  const [{ findMatches, withScores }, { printRows }] = await Promise.all([
    import('../commands/search.js'),
    import('../formats/print-rows.js'),
  ]);
  const found = await findMatches(options);
  const batch = withScores(found);
  if (batch.rows > 0) await printRows(batch, { first: [batch.columns[0].node.name, ...found.reads] });
  return batch.rows;
}

export const searchCommand: DeclaredCommand = withOptions(command, { Options: searchOptions, Query: queryOptions })
  .argument('<table>', 'a file, folder, pattern or Delta table with a column of vectors')
  .argument('<query>', 'the text to search for')
  .action((input: unknown, query: unknown, flags: Flags) =>
    flags.json
      ? execute({ ...flags, input, query }, search, {})
      : execute({ ...flags, input, query }, printMatches, {
          summary: (rows) => (rows > 0 ? undefined : 'No row matches.'),
        }),
  );
