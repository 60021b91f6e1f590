// Each provider's SDK takes a batch through one server on loopback, and then the command does. Their requests must agree.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asWords, batchJob, batchServer } from '../helpers/batch-jobs.js';
import { writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';
import { API_VERSION, clients, essentials, KEYS, sdk, useSdks } from './sdk-clients.js';

useSdks();

const jsonl = (lines) => `${lines.map((line) => JSON.stringify(line)).join('\n')}\n`;
const messages = [{ role: 'user', content: 'hello' }];

/** `get` is called twice: the first time the batch is cancelled. `name` is the one that the command chose. */
async function throughOpenAi(client, { name, id, model, cap = 'max_completion_tokens' }) {
  const line = { custom_id: id, method: 'POST', url: '/v1/chat/completions', body: { model, messages, [cap]: 1024 } };
  const file = await client.files.create({
    purpose: 'batch',
    file: new File([jsonl([line])], `bucketline-${name}.jsonl`),
  });
  const settings = { endpoint: '/v1/chat/completions', completion_window: '24h', metadata: { bucketline: name } };
  const created = await client.batches.create({ input_file_id: file.id, ...settings });
  expect((await client.batches.list()).data[0].input_file_id).toBe(file.id);
  const { output_file_id } = await client.batches.retrieve(created.id);
  await client.batches.cancel(created.id);
  const result = JSON.parse(await (await client.files.content(output_file_id)).text());
  for (const each of [file.id, output_file_id]) await client.files.delete(each);
  return result.response.body.choices[0].message.content;
}

async function throughGemini(client, { name, id, model, work, plugin }) {
  const content = { role: 'user', parts: [{ text: 'hello' }] };
  const request =
    plugin === 'embed'
      ? { model: `models/${model}`, content, taskType: 'RETRIEVAL_DOCUMENT' }
      : { contents: [content], generationConfig: { maxOutputTokens: 1024 } };
  const config = { displayName: `bucketline-${name}` };
  const file = await client.files.upload({
    file: new Blob([jsonl([{ key: id, request }])], { type: 'application/jsonl' }),
    config,
  });
  const created = await client.batches[plugin === 'embed' ? 'createEmbeddings' : 'create']({
    model,
    src: { fileName: file.name },
    config,
  });
  expect((await client.batches.list()).page[0].displayName).toBe(config.displayName);
  const { state, dest } = await client.batches.get({ name: created.name });
  expect(state).toBe('JOB_STATE_SUCCEEDED');
  await client.batches.cancel({ name: created.name });
  await client.files.download({ file: dest.fileName, downloadPath: work.path('results') });
  for (const each of [file.name, dest.fileName]) await client.files.delete({ name: each });
  await client.batches.delete({ name: created.name });
  await expect.poll(() => readFileSync(work.path('results'), 'utf8')).toContain('\n');
  const { response } = JSON.parse(readFileSync(work.path('results'), 'utf8'));
  return plugin === 'embed' ? response.embedding.values.length : response.candidates[0].content.parts[0].text;
}

async function throughAnthropic(client, { id, model }) {
  const { batches } = client.messages;
  const created = await batches.create({
    requests: [{ custom_id: id, params: { model, messages, max_tokens: 1024 } }],
  });
  expect((await batches.list()).data[0].id).toBe(created.id);
  const results = [];
  for await (const { result } of await batches.results(created.id)) results.push(result.message.content[0].text);
  await batches.cancel(created.id);
  await batches.delete(created.id);
  return results[0];
}

async function throughMistral(client, { name, id, model }) {
  const content = Buffer.from(jsonl([{ custom_id: id, body: { messages, max_tokens: 1024 } }]));
  const file = await client.files.upload({ purpose: 'batch', file: { fileName: `bucketline-${name}.jsonl`, content } });
  const { jobs } = client.batch;
  const created = await jobs.create({
    inputFiles: [file.id],
    endpoint: '/v1/chat/completions',
    model,
    metadata: { bucketline: name },
  });
  expect((await jobs.list()).data[0].inputFiles).toEqual([file.id]);
  const { outputFile } = await jobs.get({ jobId: created.id });
  await jobs.cancel({ jobId: created.id });
  const result = await new Response(await client.files.download({ fileId: outputFile })).json();
  for (const fileId of [file.id, outputFile]) await client.files.delete({ fileId });
  return result.response.body.choices[0].message.content;
}

/** Each kind of request once, without ids, the parameters of listings, or what a multipart boundary happens to be. */
function kindsOf(steps) {
  const kinds = steps.map(({ step, ...request }) => {
    const { method, url, headers, json } = essentials(request);
    const hasBody = step === 'create' || step === 'start';
    const kind = {
      ...{
        step,
        method,
        url: step === 'list' ? url.replace(/(?<=[?&])(?!api-version)\w+=[^&]*&?/g, '').replace(/[?&]$/, '') : url,
      },
      headers: headers.filter(([name]) => name !== 'content-type' || hasBody),
      json: hasBody ? json : undefined,
    };
    // The Gemini SDK spells it in two ways, which protobuf takes alike.
    return JSON.stringify(kind)
      .replace(/(file|batch)-\d+/g, '$1')
      .replace('file_name', 'fileName');
  });
  const sorted = (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value;
  return [...new Set(kinds.map((kind) => JSON.stringify(JSON.parse(kind), sorted)))].sort();
}

const groq = (url) => new sdk.Groq({ baseURL: url, apiKey: KEYS.OPENAI_API_KEY });

test.each([
  { name: 'openai', job: batchJob('openai'), through: throughOpenAi },
  { name: 'azure', job: batchJob('azure'), through: throughOpenAi, env: { OPENAI_API_VERSION: API_VERSION } },
  { name: 'azureV1', job: batchJob('azure'), through: throughOpenAi },
  {
    name: 'groq',
    job: {
      plugin: 'prompt',
      flagsAt: (url) => ({ model: 'openai:llama', baseUrl: `${url}/openai/v1`, prompt: '{{text}}' }),
    },
    through: throughOpenAi,
    cap: 'max_tokens',
  },
  { name: 'anthropic', job: batchJob('anthropic'), through: throughAnthropic },
  { name: 'gemini', job: batchJob('gemini'), through: throughGemini },
  { name: 'gemini', job: batchJob('gemini', 'embed'), through: throughGemini },
  { name: 'mistral', job: batchJob('mistral'), through: throughMistral },
])('batches for $job.plugin agree with the $name client', async ({ name: client, job, through, env, cap }) => {
  const [work, server] = [workdir(), await batchServer()];
  const { plugin, flagsAt } = job;
  writeTexts(work.path('in.parquet'), ['hello']);
  const command = ['run', plugin, 'in.parquet', ...asWords(flagsAt(server.url)), '--batch-api', '-o', 'out.parquet'];
  const options = { env: { ...KEYS, ...env } };
  // The answer to the creation is lost, so that the command lists the batches too.
  server.options.intercept = (step, moment) => (step === 'create' && moment === 'after' ? 'drop' : undefined);
  expect((await work.run(command, options)).code).toBe(75);
  const ourLine = JSON.parse(server.batches[0].text);
  const id = ourLine.custom_id ?? ourLine.key;
  server.options.intercept = (step) => void (step === 'cancel' && server.end());
  // A batch that may be another's is not cancelled, so Anthropic's is found first.
  if (client === 'anthropic') server.end();
  await work.ok([...command, '--deadline', '0s'], options);
  const ours = kindsOf(server.steps.splice(0));

  let theirLine;
  server.options.intercept = (step, moment) => {
    if (step !== 'create' || moment !== 'after') return;
    theirLine = JSON.parse(server.batches.at(-1).text);
    server.options.endsAtPoll = 1;
  };
  const model = flagsAt('').model.split(':')[1];
  const answer = await through((clients[client] ?? groq)(server.url), {
    name: id.split('-').at(-1),
    id,
    model,
    work,
    plugin,
    cap,
  });
  expect([answer, ourLine]).toEqual([plugin === 'embed' ? 8 : 're: hello', theirLine]);
  const isCompared = (kind) => client !== 'anthropic' || !kind.includes('"cancel"');
  expect(ours).toEqual(kindsOf(server.steps).filter(isCompared));
});
