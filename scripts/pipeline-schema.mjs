// Writes pipeline.schema.json from the declarations of the flags. Run it after a build, whenever one of them changes.
import { execSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { placeholderOf } from '../dist/common/options.js';
import { flagsOf, keyOf, OWN_KEYS, PLUGINS, STEP_NAME, takesPairs } from '../dist/pipeline/keys.js';
import { fileOptions } from '../dist/pipeline/options.js';

const ref = (name) => ({ $ref: `#/definitions/${name}` });
const listOf = (items) => ({ type: 'array', items, minItems: 1 });
const orVariable = (schema) => ({ anyOf: [schema, ref('variable')] });

function valueSchema(option) {
  if (!placeholderOf(option)) return orVariable({ type: 'boolean' });
  const { choices } = option.type;
  if (choices) return orVariable({ enum: choices });
  if (placeholderOf(option) === 'N')
    return orVariable({ type: ['integer', 'string'], pattern: '^[0-9.][0-9_.eE]*[kKMB]?$' });
  if (!option.type.repeats) return { anyOf: [ref('text')] };
  if (!takesPairs(option)) return { anyOf: [ref('text'), listOf(ref('text'))] };
  return { anyOf: [ref('text'), { type: 'object' }, listOf({ type: ['string', 'object'] })] };
}

const propertiesOf = (declarations) =>
  Object.fromEntries(
    Object.entries(declarations).map(([name, option]) => [
      keyOf(name),
      { description: option.help, ...valueSchema(option) },
    ]),
  );

/** The keys that several kinds of step have are described once, and only allowed here. */
function stepSchema(plugin, shared) {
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
const ownProperties = {
  from: {
    description: OWN_KEYS.from,
    anyOf: [...inputs, { type: 'object', additionalProperties: { anyOf: inputs }, minProperties: 1 }],
  },
  sql: { description: OWN_KEYS.sql, type: 'string' },
  run: { description: OWN_KEYS.run, ...orVariable({ enum: PLUGINS }) },
  to: { description: OWN_KEYS.to, type: 'string' },
};

/** The JSON Schema of a pipeline file. */
export function pipelineSchema() {
  const byPlugin = PLUGINS.map((plugin) => propertiesOf(flagsOf(plugin)));
  const common = Object.entries(byPlugin[0]).filter(([key]) => byPlugin.every((properties) => key in properties));
  const shared = { ...ownProperties, ...Object.fromEntries(common) };
  const when = (condition, name) =>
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

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const cwd = fileURLToPath(new URL('..', import.meta.url));
  writeFileSync(new URL('../pipeline.schema.json', import.meta.url), JSON.stringify(pipelineSchema()));
  execSync('npx --no -- biome format --write pipeline.schema.json', { cwd, stdio: 'inherit' });
}
