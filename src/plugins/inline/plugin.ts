// A function that a caller of the library gives as a value. It may use variables around it, so it runs on this thread.

import { randomUUID } from 'node:crypto';
import { deserialize, serialize } from 'node:v8';
import type { Parsed } from '../../common/options.js';
import type { Row } from '../../engine/plugin.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import type { PlanContext, PluginPlan, TableInfo } from '../definition.js';
import { toPlainData } from '../fn/results/plain-data.js';
import { outputNames, ResultSchema } from '../fn/results/result-schema.js';
import { parseReturns } from '../fn/signature.js';
import { fromFunctionError, toFunctionError } from '../fn/thread/protocol.js';
import type { InlineFunction, inlineOptions } from './options.js';

export function planInline(
  body: InlineFunction,
  { args, returns, version }: Parsed<typeof inlineOptions>,
  table: TableInfo,
  { as }: Pick<PlanContext, 'as'>,
): PluginPlan {
  const reads = [...new Set((args ?? table.rowColumns).map((name) => table.find(name, 'args').name))];
  const declared = returns === undefined ? undefined : parseReturns(returns, 'returns');
  const resultSchema = new ResultSchema({ declared, naming: outputNames(body.name || 'result', as) });
  const plugin: BuiltInPlugin<Row> = {
    name: 'inline',
    label: `function ${body.name} ${version ?? ''}`.trim(),
    reads,
    adds: resultSchema.adds,
    // Its text does not show the variables that it uses, so only the caller can say that it is the same as before.
    identity: version === undefined ? randomUUID() : [String(body), version],
    cache: version === undefined ? false : undefined,
    settings: { returns },
    batch: { size: 1, maxSize: 1 },
    callsFunction: true,
    codec: { encode: serialize, decode: deserialize },
    inference: resultSchema.isInferred ? resultSchema : undefined,
    input: (row) => (args && reads.every((name) => row[name] === null) ? null : row),
    async call([row], { signal }) {
      try {
        return [toPlainData(await body({ ...row }, { signal }))];
      } catch (error) {
        throw fromFunctionError(toFunctionError(error));
      }
    },
    values: (answer) => resultSchema.known?.type.cellsOf(answer) as unknown[],
  };
  return { reads, adds: plugin.adds, load: async () => plugin };
}
