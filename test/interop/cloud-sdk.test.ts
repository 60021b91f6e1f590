// Bedrock and Vertex AI: the same input goes through the cloud's SDK and through the command, to one server on loopback,
// which is also where the credentials of a role come from.
import { generateKeyPairSync } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { server } from '../helpers/server.js';
import { column, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';
import { AWS_ENV, AWS_KEYS, bedrockClient, isSigned } from './aws-signature.js';
import { sdk, useSdks } from './sdk-clients.js';

useSdks();

const TEXT = 'Zoë said "hi"\n🙂';
const VECTOR = [0.5, -0.5, 0.5, 0.5];
const SCHEMA = {
  type: 'object',
  properties: { ok: { type: 'boolean' } },
  required: ['ok'],
  additionalProperties: false,
};
/** Long enough for a prompt cache. */
const SYSTEM = 'Be brief. '.repeat(300);
const PROMPT = [
  'prompt',
  '--prompt',
  '{{text}}',
  '--system',
  SYSTEM,
  '--field',
  'ok:bool',
  '--effort',
  'low',
  '--max-tokens',
  '50',
];
const EMBED = ['embed', '--text', 'text', '--dimensions', '4'];
const JSON_TYPE = { 'content-type': 'application/json' };

async function runAgainst(url, model, args, env, work = workdir()) {
  writeTexts(work.path('in.parquet'), [TEXT]);
  const result = await work.run(
    ['run', ...args, 'in.parquet', '--model', model, '--base-url', url, '-o', 'out.parquet', '--json'],
    { env },
  );
  const value = result.code === 0 && column(work.path('out.parquet'), args[0] === 'embed' ? 'embedding' : 'ok')[0];
  return { ...result, value: args[0] === 'embed' && value ? [...value] : value };
}

const invoke = (body, read) => async (client, modelId) =>
  read(
    JSON.parse(
      (
        await client.invokeModel({ modelId, contentType: 'application/json', body: JSON.stringify(body) })
      ).body.transformToString(),
    ),
  );

const CONVERSE = {
  output: {
    message: {
      role: 'assistant',
      content: [{ reasoningContent: { reasoningText: { text: 'hm' } } }, { text: '{"ok":true}' }],
    },
  },
  stopReason: 'end_turn',
  usage: { inputTokens: 1, cacheReadInputTokens: 6, outputTokens: 4, totalTokens: 11 },
};

test.each([
  {
    model: 'eu.anthropic.claude-haiku-4-5-20251001-v1:0',
    args: PROMPT,
    answer: CONVERSE,
    async send(client, modelId) {
      const textFormat = {
        type: 'json_schema',
        structure: { jsonSchema: { name: 'answer', schema: JSON.stringify(SCHEMA) } },
      };
      const { output } = await client.converse({
        ...{ modelId, messages: [{ role: 'user', content: [{ text: TEXT }] }], inferenceConfig: { maxTokens: 50 } },
        ...{
          system: [{ text: SYSTEM }, { cachePoint: { type: 'default' } }],
          outputConfig: { textFormat, effort: 'low' },
        },
      });
      return JSON.parse(output.message.content[1].text).ok;
    },
  },
  {
    model: 'amazon.titan-embed-text-v2:0',
    args: EMBED,
    answer: { embedding: VECTOR, inputTextTokenCount: 11 },
    send: invoke({ inputText: TEXT, dimensions: 4 }, (answer) => answer.embedding),
  },
  {
    model: 'arn:aws:bedrock:eu-west-1:123456789012:inference-profile/eu.cohere.embed-v4:0',
    args: EMBED,
    answer: { embeddings: { float: [VECTOR] } },
    send: invoke(
      {
        texts: [TEXT],
        input_type: 'search_document',
        embedding_types: ['float'],
        truncate: 'NONE',
        output_dimension: 4,
      },
      (answer) => answer.embeddings.float[0],
    ),
  },
])('$model agrees with the Bedrock client', async ({ model, args, answer, send }) => {
  const { url, requests } = await server(() => [
    200,
    { ...JSON_TYPE, 'x-amzn-bedrock-input-token-count': '11' },
    JSON.stringify(answer),
  ]);
  const client = bedrockClient(url);
  const theirs = await send(client, model);
  const { value, json } = await runAgainst(url, `bedrock:${model}`, args, AWS_ENV);
  expect([value, json.tokens]).toEqual([theirs, 11]);
  const [first, second] = await Promise.all(
    requests.map(async (each) => [each.url, JSON.parse(each.body), await isSigned(each)]),
  );
  expect([second, first[2]]).toEqual([first, true]);
});

test("Bedrock takes a container's role, a web identity, a profile's region, and an API key", async () => {
  const role = { accessKeyId: 'ROLEID', secretAccessKey: 'role-secret-key', sessionToken: 'role-session-token' };
  const Expiration = new Date(Date.now() + 3_600_000).toISOString();
  const { url, requests } = await server((request) => {
    if (request.url === '/role')
      return JSON.stringify({
        AccessKeyId: role.accessKeyId,
        SecretAccessKey: role.secretAccessKey,
        Token: role.sessionToken,
        Expiration,
      });
    if (!request.body.includes('AssumeRoleWithWebIdentity')) return JSON.stringify(CONVERSE);
    const fields = {
      AccessKeyId: role.accessKeyId,
      SecretAccessKey: role.secretAccessKey,
      SessionToken: role.sessionToken,
      Expiration,
    };
    const xml = Object.entries(fields)
      .map(([name, value]) => `<${name}>${value}</${name}>`)
      .join('');
    return `<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>${xml}</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`;
  });
  const webIdentity = {
    AWS_WEB_IDENTITY_TOKEN_FILE: 'token',
    AWS_ROLE_ARN: 'arn:aws:iam::123456789012:role/ci',
    AWS_ENDPOINT_URL_STS: url,
  };
  for (const env of [{ AWS_CONTAINER_CREDENTIALS_FULL_URI: `${url}/role` }, webIdentity]) {
    const work = workdir();
    mkdirSync(work.path('.home/.aws'), { recursive: true });
    writeFileSync(work.path('.home/.aws/config'), '[default]\nregion = ap-south-1\n');
    writeFileSync(work.path('token'), 'dummy');
    expect(await runAgainst(url, 'bedrock:m', PROMPT, env, work)).toMatchObject({
      value: true,
      stderr: expect.not.stringContaining('arning'),
    });
    expect(await isSigned(requests.at(-1), role, 'ap-south-1')).toBe(true);
  }
  await runAgainst(url, 'bedrock:m', PROMPT, { AWS_BEARER_TOKEN_BEDROCK: 'dummy-key' });
  expect(requests.at(-1).headers.authorization).toBe('Bearer dummy-key');
  expect(await runAgainst(url, 'bedrock:m', PROMPT, {})).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('No AWS credentials'),
  });
});

test("Bedrock's errors are read by their names, and show no credential", async () => {
  const errors = [
    [
      400,
      { 'x-amzn-errortype': 'ServiceQuotaExceededException' },
      '{"message":"Your request exceeds the service quota."}',
    ],
    [
      403,
      { 'x-amzn-errortype': 'InvalidSignatureException' },
      JSON.stringify({ message: `It should have had ${AWS_KEYS.sessionToken}` }),
    ],
  ];
  const { url } = await server(() => errors.shift());
  expect(await runAgainst(url, 'bedrock:m', PROMPT, AWS_ENV)).toMatchObject({
    ...{ code: 1, json: { throttled: 1, failed: 0 } },
    stderr: expect.stringMatching(/should have had \*\*\*/),
  });
});

const PLACE = { project: 'my-project', location: 'europe-west4' };

/** Workload identity federation, whose token service is the server on loopback. */
function googleEnv(work, url) {
  writeFileSync(work.path('subject'), 'dummy');
  const audience = '//iam.googleapis.com/projects/1/locations/global/workloadIdentityPools/p/providers/q';
  const account = {
    type: 'external_account',
    audience,
    subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
    token_url: `${url}/token`,
  };
  writeFileSync(
    work.path('account.json'),
    JSON.stringify({ ...account, credential_source: { file: work.path('subject') } }),
  );
  return {
    GOOGLE_APPLICATION_CREDENTIALS: work.path('account.json'),
    GOOGLE_CLOUD_PROJECT: PLACE.project,
    GOOGLE_CLOUD_LOCATION: PLACE.location,
  };
}

const TOKEN = JSON.stringify({ access_token: 'dummy-token', token_type: 'Bearer', expires_in: 3600 });
const authClient = { getRequestHeaders: async () => new Headers({ authorization: 'Bearer dummy-token' }) };
const genAi = (url) =>
  new sdk.GoogleGenAI({ vertexai: true, ...PLACE, googleAuthOptions: { authClient }, httpOptions: { baseUrl: url } });
const embedWith = (contents, config) => async (url, model) =>
  (
    await genAi(url).models.embedContent({
      model,
      contents,
      config: { outputDimensionality: 4, autoTruncate: false, ...config },
    })
  ).embeddings[0].values;

test.each([
  {
    model: 'gemini-3.5-flash',
    args: PROMPT,
    answer: {
      candidates: [{ content: { parts: [{ text: '{"ok":true}' }] }, finishReason: 'STOP' }],
      usageMetadata: { promptTokenCount: 7, candidatesTokenCount: 4 },
    },
    async send(url, model) {
      const format = { responseMimeType: 'application/json', responseJsonSchema: SCHEMA };
      const config = {
        systemInstruction: SYSTEM,
        maxOutputTokens: 50,
        thinkingConfig: { thinkingLevel: 'LOW' },
        ...format,
      };
      return JSON.parse((await genAi(url).models.generateContent({ model, contents: TEXT, config })).text).ok;
    },
  },
  {
    model: 'claude-haiku-4-5@20251001',
    args: PROMPT,
    answer: {
      content: [{ type: 'text', text: '{"ok":true}' }],
      stop_reason: 'end_turn',
      usage: { input_tokens: 7, output_tokens: 4 },
    },
    async send(url, model) {
      const client = new sdk.AnthropicVertex({
        baseURL: `${url}/v1`,
        region: PLACE.location,
        projectId: PLACE.project,
        authClient,
      });
      const { content } = await client.messages.create({
        ...{ model, max_tokens: 50, messages: [{ role: 'user', content: TEXT }] },
        system: [{ type: 'text', text: SYSTEM, cache_control: { type: 'ephemeral' } }],
        output_config: { format: { type: 'json_schema', schema: SCHEMA }, effort: 'low' },
      });
      return JSON.parse(content[0].text).ok;
    },
  },
  {
    model: 'gemini-embedding-001',
    args: EMBED,
    answer: { predictions: [{ embeddings: { values: VECTOR, statistics: { token_count: 11 } } }] },
    send: embedWith(TEXT, { taskType: 'RETRIEVAL_DOCUMENT' }),
  },
  {
    model: 'gemini-embedding-2',
    args: [...EMBED, '--input-type', 'query'],
    answer: { embedding: { values: VECTOR }, usageMetadata: { promptTokenCount: 11 } },
    send: embedWith(`task: search result | query: ${TEXT}`),
  },
])('$model agrees with the Vertex AI client', async ({ model, args, answer, send }) => {
  const { url, requests } = await server((request) => [
    200,
    JSON_TYPE,
    request.url === '/token' ? TOKEN : JSON.stringify(answer),
  ]);
  const work = workdir();
  const theirs = await send(url, model);
  const { value, json, stderr } = await runAgainst(url, `vertex:${model}`, args, googleEnv(work, url), work);
  expect([value, json?.tokens], stderr).toEqual([theirs, 11]);
  const [first, second] = requests
    .filter((each) => each.url !== '/token')
    .map(({ url: path, body, headers }) => [
      path,
      JSON.parse(body),
      headers.authorization,
      headers['anthropic-version'],
    ]);
  expect(second).toEqual(first);
});

test("Vertex AI takes the project from a service account's file, and says how to log in when there is none", async () => {
  const work = workdir();
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const account = { type: 'service_account', project_id: 'from-file', client_email: 'a@example.invalid' };
  writeFileSync(
    work.path('key.json'),
    JSON.stringify({ ...account, private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }) }),
  );
  const nowhere = 'http://127.0.0.1:1';
  writeTexts(work.path('in.parquet'), [TEXT]);
  const command = ['run', ...PROMPT, 'in.parquet', '--model', 'vertex:m', '--base-url', nowhere, '-o', 'out.parquet'];
  const { stdout } = await work.ok([...command, '--dry-run'], { env: { GOOGLE_APPLICATION_CREDENTIALS: 'key.json' } });
  expect(stdout).toContain('/projects/from-file/locations/global/');
  expect(await work.run(command, { env: { GOOGLE_CLOUD_PROJECT: 'p' } })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('gcloud auth'),
  });
});
