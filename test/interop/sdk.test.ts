import { expect, test } from 'vitest';
import { scriptedServer } from '../helpers/scripted-server.js';
import { column, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';
import { API_VERSION, clients, essentials, KEYS, sdk, useSdks } from './sdk-clients.js';

// The same input goes through a provider's own SDK and through the command, to one server on loopback.

useSdks();

/** Expects the two requests to agree, and gives what each side made of the one `answer`. */
async function compare({ client, model, base = '', env, answer, send, isDefault }, rows, args) {
  const methods = [];
  const server = await scriptedServer((_, { request }) => {
    methods.push(request.method);
    return { headers: { 'content-type': 'application/json' }, body: answer };
  });
  const theirs = await send(clients[client](server.url), model.replace(/^\w+:/, ''));
  const work = workdir();
  writeTexts(work.path('in.parquet'), rows);
  const { json: summary } = await work.ok(
    ['run', ...args, 'in.parquet', '--model', model, '--base-url', server.url + base, '-o', 'out.parquet', '--json'],
    { env: { ...KEYS, ...env } },
  );
  const requests = server.requests.map((request, index) => essentials({ ...request, method: methods[index] }));
  const [first, second] = JSON.parse(
    JSON.stringify(requests, (key, value) => (isDefault?.(key, value) ? undefined : value)),
  );
  expect([requests.length, second]).toEqual([2, first]);
  return { theirs, summary, out: work.path('out.parquet') };
}

const input = ['Zoë said "hi"\n🙂', 'a & b \\ c'];
// Of length 1, as Gemini's have to be.
const vectors = [0, 1].map((row) => [0.5, -0.5, 0.5, 0, 0, 0, row / 2, (1 - row) / 2]);
const packed = vectors.map((vector) => Buffer.from(Float32Array.from(vector).buffer).toString('base64'));
const listOf = (embeddings, usage) => ({
  id: 'e',
  object: 'list',
  model: 'm',
  data: embeddings.map((embedding, index) => ({ object: 'embedding', index, embedding })),
  usage,
});
const unpack = (text) => [...new Float32Array(new Uint8Array(Buffer.from(text, 'base64')).buffer)];

const openaiEmbeddings = {
  answer: listOf(packed, { prompt_tokens: 11, total_tokens: 11 }),
  send: async (client, model) =>
    (await client.embeddings.create({ model, input, dimensions: 8 })).data.map((item) => item.embedding),
};
const dated = { OPENAI_API_VERSION: API_VERSION };

test.each([
  { client: 'openai', model: 'openai:text-embedding-3-small', base: '/v1', ...openaiEmbeddings },
  { client: 'azure', model: 'azure:my-deployment', env: dated, ...openaiEmbeddings },
  { client: 'azureV1', model: 'azure:my-deployment', ...openaiEmbeddings },
  {
    client: 'ollama',
    model: 'ollama:nomic-embed-text:v1.5',
    answer: { model: 'm', embeddings: vectors, prompt_eval_count: 11 },
    send: async (client, model) => (await client.embed({ model, input, truncate: false, dimensions: 8 })).embeddings,
  },
  {
    client: 'voyage',
    model: 'voyage:voyage-4',
    base: '/v1',
    flags: ['--input-type', 'query'],
    answer: listOf(packed, { total_tokens: 11 }),
    async send(client, model) {
      const options = { inputType: 'query', truncation: false, encodingFormat: 'base64', outputDimension: 8 };
      return (await client.embed({ model, input, ...options })).data.map((item) => unpack(item.embedding));
    },
  },
  {
    client: 'cohere',
    model: 'cohere:embed-v4.0',
    answer: { id: 'e', embeddings: { float: vectors }, meta: { billed_units: { input_tokens: 11 } } },
    async send(client, model) {
      const options = { inputType: 'search_document', embeddingTypes: ['float'], truncate: 'NONE', outputDimension: 8 };
      return (await client.embed({ model, texts: input, ...options })).embeddings.float;
    },
  },
  {
    client: 'gemini',
    model: 'gemini:gemini-embedding-001',
    answer: { embeddings: vectors.map((values) => ({ values })), usageMetadata: { promptTokenCount: 11 } },
    async send(client, model) {
      const config = { taskType: 'RETRIEVAL_DOCUMENT', outputDimensionality: 8 };
      const { embeddings } = await client.models.embedContent({ model, contents: input, config });
      return embeddings.map((item) => item.values);
    },
  },
  {
    client: 'mistral',
    model: 'mistral:codestral-embed',
    answer: listOf(vectors, { prompt_tokens: 11, completion_tokens: 0, total_tokens: 11 }),
    send: async (client, model) =>
      (await client.embeddings.create({ model, inputs: input, outputDimension: 8 })).data.map((item) => item.embedding),
  },
])('embeddings agree with the $client client', async ({ flags = [], ...each }) => {
  const args = ['embed', '--text', 'text', '--dimensions', '8', ...flags];
  const { theirs, summary, out } = await compare(each, input, args);
  expect([theirs, summary.tokens]).toEqual([vectors, 11]);
  expect(column(out, 'embedding').map((vector) => [...vector])).toEqual(vectors);
});

const system = 'Be brief.';
const user = `Review: ${input[0]}`;
const messages = [
  { role: 'system', content: system },
  { role: 'user', content: user },
];
const FIELDS = ['mood:enum(good|bad)', 'topics:list<struct<name:string,weight:float64>>', 'day:date?', 'id64:int64'];
const closed = (properties) => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
  additionalProperties: false,
});
const SCHEMA = closed({
  mood: { type: 'string', enum: ['good', 'bad'] },
  topics: { type: 'array', items: closed({ name: { type: 'string' }, weight: { type: 'number' } }) },
  day: { anyOf: [{ type: 'string', format: 'date' }, { type: 'null' }] },
  id64: { type: 'integer' },
});
const text = '{"mood":"good","topics":[],"day":null,"id64":9007199254740993}';

const openaiChat = (cap) => ({
  answer: {
    choices: [{ index: 0, message: { role: 'assistant', content: text }, finish_reason: 'stop' }],
    usage: { prompt_tokens: 11, completion_tokens: 7, total_tokens: 18 },
  },
  async send(client, model, { schema, temperature, effort }) {
    const response_format = schema && { type: 'json_schema', json_schema: { name: 'answer', strict: true, schema } };
    const { choices } = await client.chat.completions.create({
      model,
      messages,
      [cap]: 50,
      temperature,
      reasoning_effort: effort,
      response_format,
    });
    return choices[0].message.content;
  },
});

const CHATS = [
  {
    client: 'mistral',
    model: 'mistral:mistral-small-latest',
    answer: { id: 'c', object: 'chat.completion', model: 'm', created: 0, ...openaiChat().answer },
    // The SDK spells out what is false anyway.
    isDefault: (key, value) => value === false && ['stream', 'prefix'].includes(key),
    async send(client, model, { schema, temperature, effort }) {
      const responseFormat = schema && {
        type: 'json_schema',
        jsonSchema: { name: 'answer', strict: true, schemaDefinition: schema },
      };
      const request = { model, messages, maxTokens: 50, temperature, reasoningEffort: effort, responseFormat };
      return (await client.chat.complete(request)).choices[0].message.content;
    },
  },
  { client: 'openai', model: 'openai:gpt-6-luna', base: '/v1', ...openaiChat('max_completion_tokens') },
  { client: 'openai', model: 'openai:Qwen/Qwen3-8B', base: '/v1', ...openaiChat('max_tokens') },
  { client: 'azure', model: 'azure:my-deployment', env: dated, ...openaiChat('max_completion_tokens') },
  { client: 'azureV1', model: 'azure:my-deployment', ...openaiChat('max_completion_tokens') },
  {
    client: 'ollama',
    model: 'ollama:llama3.2:3b',
    answer: { message: { content: text }, done: true, done_reason: 'stop', prompt_eval_count: 11, eval_count: 7 },
    async send(client, model, { schema, temperature, effort }) {
      // The server has these two, and the SDK passes them on, though its types lack them.
      const uncut = { truncate: false, shift: false };
      const options = { num_predict: 50, temperature };
      return (await client.chat({ model, messages, format: schema, think: effort, options, ...uncut })).message.content;
    },
  },
  {
    client: 'anthropic',
    model: 'anthropic:claude-haiku-4-5',
    answer: {
      content: [{ type: 'text', text }],
      stop_reason: 'end_turn',
      usage: { input_tokens: 11, output_tokens: 7 },
    },
    async send(client, model, { schema, effort }) {
      const output_config = schema && { format: { type: 'json_schema', schema }, effort };
      const request = { model, system, messages: messages.slice(1), max_tokens: 50, output_config };
      return (await client.messages.create(request)).content[0].text;
    },
  },
  {
    client: 'gemini',
    model: 'gemini:gemini-3.5-flash',
    answer: {
      candidates: [{ content: { role: 'model', parts: [{ text }] }, finishReason: 'STOP' }],
      usageMetadata: { promptTokenCount: 11, candidatesTokenCount: 4, thoughtsTokenCount: 3 },
    },
    async send(client, model, { schema, temperature, effort }) {
      const thinkingConfig = { thinkingLevel: effort?.toUpperCase() };
      const format = schema && { responseMimeType: 'application/json', responseJsonSchema: schema, thinkingConfig };
      const config = { systemInstruction: system, maxOutputTokens: 50, temperature, ...format };
      return (await client.models.generateContent({ model, contents: user, config })).text;
    },
  },
];

test.each(CHATS.flatMap((each) => ['fields', 'text'].map((form) => ({ ...each, form }))))(
  'chat with $model for $form agrees with the $client client',
  async ({ form, send, ...each }) => {
    const schema = form === 'fields' ? SCHEMA : undefined;
    const temperature = schema && each.client !== 'anthropic' ? 0 : undefined;
    const { theirs, summary, out } = await compare(
      { ...each, send: (client, model) => send(client, model, { schema, temperature, effort: schema && 'low' }) },
      input.slice(0, 1),
      [
        ...['prompt', '--system', system, '--prompt', 'Review: {{text}}', '--max-tokens', '50'],
        ...(schema ? [...FIELDS.flatMap((field) => ['--field', field]), '--effort', 'low'] : []),
        ...(temperature === undefined ? [] : ['--temperature', '0']),
      ],
    );
    expect([theirs, summary.tokens]).toEqual([text, 18]);
    expect(column(out, schema ? 'id64' : 'answer')).toEqual([schema ? 9007199254740993n : text]);
  },
);

test("the SDKs' own rules for a strict schema find nothing to fix", () => {
  expect(sdk.toStrictJsonSchema(structuredClone(SCHEMA))).toEqual(SCHEMA);
  // Anthropic's moves what the API does not take into a description.
  expect(JSON.stringify(sdk.transformJSONSchema(SCHEMA))).not.toContain('description');
});
