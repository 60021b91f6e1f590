// A plugin from the caller of the library. The engine trusts plugins, so this one is held to its contract here.

import { DataType } from 'apache-arrow';
import { OpaqueValueError, strictCanonicalJson } from '../common/canonical-json.js';
import { usageError } from '../common/errors.js';
import { plural } from '../common/format.js';
import { FatalError } from '../engine/call-errors.js';
import type { CallContext, Plugin, TokenCounter, Usage } from '../engine/plugin.js';
import type { PluginPlan, TableInfo } from '../plugins/definition.js';
import { toLocalType } from '../table/arrow/foreign-type.js';

const isAmount = (value: unknown): boolean => typeof value === 'number' && value >= 0 && Number.isFinite(value);
const isUsage = (usage: Usage | undefined): boolean => isAmount(usage?.input) && isAmount(usage?.output ?? 0);

const broken = (plugin: Plugin, problem: string, remedy: string): FatalError =>
  new FatalError(`The plugin ${plugin.name} ${problem}.`, { remedy });

/** Throws a usage error for a member that is missing or cannot work. */
export function checkPlugin(plugin: Plugin): void {
  const isWhole = Array.isArray(plugin?.reads) && Array.isArray(plugin.adds) && plugin.identity !== undefined;
  if (!isWhole || !plugin.name || typeof plugin.input !== 'function' || typeof plugin.call !== 'function')
    throw usageError('The plugin is not complete.', 'Give it a name, reads, adds, identity, input and call.');
  const refuse = (problem: string, remedy: string): never => {
    throw usageError(`The plugin ${plugin.name}: ${problem}.`, remedy);
  };
  const { batch, local, codec, meter, adds } = plugin;
  if (!adds.every((each) => typeof each?.name === 'string' && typeof each.type?.typeId === 'number'))
    refuse('a column in adds has no name or no Arrow type', "Write each as { name: 'score', type: new Float64() }.");
  const counts = {
    'batch.size': batch?.size,
    'batch.maxSize': batch?.maxSize,
    'batch.maxTokens': batch?.maxTokens,
    'local.concurrency': local && Number(local.concurrency),
  };
  for (const [name, count] of Object.entries(counts))
    if (count !== undefined && !(count >= 1)) refuse(`${name} is ${count}`, 'Give a number of at least 1.');
  if (codec && !(typeof codec.encode === 'function' && typeof codec.decode === 'function'))
    refuse('its codec is not complete', 'Give it encode and decode.');
  if (meter?.price && !isUsage(meter.price)) refuse('meter.price is no price', 'Write it as { input: 0.02 }.');
  for (const member of ['identity', 'settings'] as const) {
    try {
      strictCanonicalJson(plugin[member]);
    } catch (error) {
      if (!(error instanceof OpaqueValueError)) throw error;
      refuse(`${member} holds ${error.message}`, 'Put text or a version number in its place.');
    }
  }
}

/** A count that is no number would switch budgets and quotas off. */
function guardMeter(plugin: Plugin, meter: TokenCounter<unknown>): TokenCounter<unknown> {
  const checked =
    <T>(name: 'estimate' | 'atMost', isValid: (count: T) => boolean, form: string) =>
    (input: unknown): T => {
      const count = meter[name]?.(input) as T;
      if (isValid(count)) return count;
      throw broken(plugin, `gave no count of tokens in meter.${name}`, `Return ${form}.`);
    };
  return {
    estimate: checked<number>('estimate', isAmount, 'a number'),
    atMost: checked<Usage>('atMost', isUsage, '{ input: number }'),
    loadCounter: meter.loadCounter?.bind(meter),
    price: meter.price,
    reservedOutput: isAmount(meter.reservedOutput) ? meter.reservedOutput : undefined,
  };
}

/** A Date in a column of text is stored as JSON would write it. */
function datesAsText(value: unknown, type: DataType | undefined): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Date) return DataType.isUtf8(type) ? (value.toJSON() ?? value) : value;
  if (DataType.isList(type) && Array.isArray(value)) return value.map((item) => datesAsText(item, type.valueType));
  if (!DataType.isStruct(type) || Object.getPrototypeOf(value) !== Object.prototype) return value;
  const typeOf = (name: string): DataType | undefined => type.children.find((child) => child.name === name)?.type;
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, datesAsText(each, typeOf(name))]));
}

/** The plugin, with each breach of its contract turned into an error that stops the run before more is paid for. */
function guardPlugin(plugin: Plugin): Plugin {
  const { name, reads, errorColumn, drops, identity, settings, label, cache, batch, local, codec, meter } = plugin;
  const adds = plugin.adds.map((each) => ({ ...each, type: toLocalType(each.type) }));

  async function call(inputs: unknown[], context: CallContext): ReturnType<Plugin['call']> {
    const { signal, place } = context;
    const reportQuotas: CallContext['reportQuotas'] = (quotas) => context.reportQuotas(quotas);
    const count = inputs.length;
    // Usage that is no number is not known, and counts at its worst case.
    const reportUsage = (usage: Usage): void => (isUsage(usage) ? context.reportUsage(usage) : undefined);
    // Plain data, which the plugin may copy.
    const answers = await plugin.call(inputs, { signal, place, reportQuotas, reportUsage });
    if (Array.isArray(answers) && answers.length === count) return answers;
    throw broken(
      plugin,
      `gave ${Array.isArray(answers) ? plural(answers.length, 'answer') : 'no array of answers'} for ${plural(count, 'input')}`,
      'Return one answer or Error for each input. To have a batch split and sent again, throw an InputError.',
    );
  }

  function values(answer: unknown): unknown[] {
    const given = plugin.values ? plugin.values(answer) : [answer];
    if (Array.isArray(given)) return given.map((value, index) => datesAsText(value, adds[index]?.type));
    throw broken(plugin, 'gave no array from values', 'Return a value for each of adds. The answers are kept.');
  }

  return {
    ...{ name, reads, adds, errorColumn, drops, identity, settings, label, cache, batch, local, call, values },
    hostPerInput: plugin.hostPerInput,
    meter: meter && guardMeter(plugin, meter),
    codec: codec && {
      encode(answer) {
        const bytes = codec.encode(answer);
        // A copy, since the codec may use its buffer again for the next answer.
        if (bytes instanceof Uint8Array) return new Uint8Array(bytes);
        throw broken(plugin, 'gave no bytes from codec.encode', 'Return a Uint8Array, such as Buffer.from(text).');
      },
      decode: (bytes) => codec.decode(bytes),
    },
    input: (row) => plugin.input(row),
    cacheKey: plugin.cacheKey?.bind(plugin),
    isTruncated: plugin.isTruncated?.bind(plugin),
    preview: plugin.preview?.bind(plugin),
    close: plugin.close?.bind(plugin),
  };
}

export function planOwnPlugin(plugin: Plugin, table: TableInfo): PluginPlan {
  const guarded = guardPlugin(plugin);
  const { reads, adds, errorColumn, drops } = guarded;
  for (const name of reads) {
    const found = table.find(name, plugin.name).name;
    if (found !== name) throw usageError(`${plugin.name}: there is no column "${name}".`, `Did you mean "${found}"?`);
  }
  return { reads, adds, errorColumn, drops, load: async () => guarded };
}
