import { usageError } from '../common/errors.js';
import { type TypedName, typeText } from '../plugins/field-types.js';
import { loadModule } from '../plugins/fn/wasm/module.js';
import { stat } from '../storage/files.js';
import type { Inspection } from './inspection.js';

const described = ({ name, type }: TypedName) => ({ name, type: typeText(type) });

export async function inspectModule(paths: readonly string[]): Promise<Inspection> {
  if (paths.length > 1)
    throw usageError('A module cannot be inspected along with other inputs.', 'Give one at a time.');
  const { abi, functions } = await loadModule(paths[0]);
  return {
    formats: ['wasm'],
    files: 1,
    bytes: (await stat(paths[0]))?.size ?? 0,
    rows: 0,
    columns: [],
    partitions: [],
    head: [],
    abi,
    functions: functions.map(({ name, mode, args, params, returns, cache = false }) => ({
      name,
      mode,
      args: args.map((arg) => ({ ...described(arg), takesNull: arg.takesNull })),
      params: params.map((param) => ({
        ...described(param),
        ...(param.default !== undefined && { default: param.default }),
      })),
      returns: typeText(returns),
      columns: (mode === 'table' && returns.kind === 'struct' ? returns.fields : [{ name, type: returns }]).map(
        described,
      ),
      cache,
    })),
  };
}
