import { type Declarations, type Option, placeholderOf } from '../common/options.js';
import type { PluginName } from '../plugins/index.js';
import { flagsOf, keyOf, OWN_KEYS, PLUGINS, STEP_NAME, takesPairs } from './keys.js';
import { fileOptions } from './options.js';

type Schema = Record<string, unknown>;

const ref = (name: string): Schema => ({ $ref: `#/definitions/${name}` });
const listOf = (items: Schema): Schema => ({ type: 'array', items, minItems: 1 });
const orVariable = (schema: Schema): Schema => ({ anyOf: [schema, ref('variable')] });

function valueSchema(option: Option): Schema {
  if (!placeholderOf(option)) return orVariable({ type: 'boolean' });
  const { choices } = option.type;
  if (choices) return orVariable({ enum: choices });
  if (placeholderOf(option) === 'N')
    return orVariable({ type: ['integer', 'string'], pattern: '^[0-9.][0-9_.eE]*[kKMB]?$' });
  if (!option.type.repeats) return { anyOf: [ref('text')] };
  if (!takesPairs(option)) return { anyOf: [ref('text'), listOf(ref('text'))] };
  return { anyOf: [ref('text'), { type: 'object' }, listOf({ type: ['string', 'object'] })] };
}

const propertiesOf = (declarations: Declarations): Record<string, Schema> =>
  Object.fromEntries(
    Object.entries(declarations).map(([name, option]) => [
      keyOf(name),
      { description: option.help, ...valueSchema(option) },
    ]),
  );

/** The keys that several kinds of step have are described once, and only allowed here. */
function stepSchema(plugin: PluginName | undefined, shared: Record<string, Schema>): Schema {
  const declared = flagsOf(plugin);
  const properties = Object.entries({ ...ownProperties, ...propertiesOf(declared) }).map(([key, schema]) => [
    key,
    JSON.stringify(shared[key]) === JSON.stringify(schema) ? ref(`keys/properties/${key}`) : schema,
  ]);
  const required = Object.keys(declared).filter((name) => declared[name].required);
  return {
    type: 'object',
    required: ['from', ...required.map(keyOf)],
    properties: Object.fromEntries(properties),
    additionalProperties: false,
  };
}

const inputs = [{ type: 'string' }, listOf({ type: 'string' })];
const ownProperties: Record<keyof typeof OWN_KEYS, Schema> = {
  from: {
    description: OWN_KEYS.from,
    anyOf: [...inputs, { type: 'object', additionalProperties: { anyOf: inputs }, minProperties: 1 }],
  },
  sql: { description: OWN_KEYS.sql, type: 'string' },
  run: { description: OWN_KEYS.run, ...orVariable({ enum: PLUGINS }) },
  to: { description: OWN_KEYS.to, type: 'string' },
};

/** The JSON Schema of a pipeline file. scripts/pipeline-schema.mjs writes it to the package. */
export function pipelineSchema(): Schema {
  const byPlugin = PLUGINS.map((plugin) => propertiesOf(flagsOf(plugin)));
  const common = Object.entries(byPlugin[0]).filter(([key]) => byPlugin.every((properties) => key in properties));
  const shared = { ...ownProperties, ...Object.fromEntries(common) };
  const when = (condition: Schema, name: string): Schema =>
    // biome-ignore lint/suspicious/noThenProperty: a keyword of JSON Schema
    ({ if: condition, then: ref(name) });
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'A bucketline pipeline',
    type: 'object',
    required: ['steps'],
    properties: {
      $schema: { type: 'string' },
      steps: {
        description: 'the steps, by name',
        type: 'object',
        minProperties: 1,
        propertyNames: { pattern: STEP_NAME.source },
        additionalProperties: ref('step'),
      },
      ...propertiesOf(fileOptions),
    },
    patternProperties: { '^x-': { description: 'a place for anchors' } },
    additionalProperties: false,
    definitions: {
      text: { type: ['string', 'number', 'boolean'] },
      variable: { type: 'string', pattern: '\\$\\{' },
      keys: { properties: shared },
      step: {
        type: 'object',
        properties: { run: ref('keys/properties/run') },
        allOf: [
          when({ not: { required: ['run'] } }, 'transform'),
          ...PLUGINS.map((plugin) => when({ required: ['run'], properties: { run: { const: plugin } } }, plugin)),
        ],
      },
      transform: stepSchema(undefined, shared),
      ...Object.fromEntries(PLUGINS.map((plugin) => [plugin, stepSchema(plugin, shared)])),
    },
  };
}
