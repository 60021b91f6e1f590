// Each kind of file goes through a provider's own SDK and through the command, to one server on loopback.
import { Binary, Table, Utf8, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { mp3, pdf, png, wav } from '../helpers/media.mjs';
import { scriptedServer } from '../helpers/scripted-server.js';
import { column, writeTable } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';
import { AWS_ENV, bedrockClient, isSigned } from './aws-signature.js';
import { clients, KEYS, useSdks } from './sdk-clients.js';

useSdks();

// The image is more than one chunk of base64, and needs padding.
const FILES = {
  png: ['image/png', png(0, { width: 300, height: 200, pixels: Buffer.alloc(301 * 200, 'abcdefg') })],
  pdf: ['application/pdf', pdf()],
  wav: ['audio/wav', wav()],
  mp3: ['audio/mpeg', mp3()],
};
const text = 'Zoë asks "what?" 🙂';
const vector = [0.5, -0.5, 0.5, 0.5];
const user = (content) => [{ role: 'user', content }];
const openAiAnswer = {
  ...{ id: 'c', object: 'chat.completion', model: 'm', created: 0 },
  choices: [{ index: 0, message: { role: 'assistant', content: 'yes' }, finish_reason: 'stop' }],
  usage: { prompt_tokens: 11, completion_tokens: 7, total_tokens: 18 },
};

const CHATS = [
  {
    model: 'openai:gpt-6-luna',
    base: '/v1',
    formats: ['png', 'pdf', 'wav', 'mp3'],
    answer: openAiAnswer,
    send(url, model, { format, data, dataUrl }) {
      const part = {
        png: { type: 'image_url', image_url: { url: dataUrl } },
        pdf: { type: 'file', file: { filename: 'document-1.pdf', file_data: dataUrl } },
      }[format] ?? { type: 'input_audio', input_audio: { data, format } };
      const messages = user([part, { type: 'text', text }]);
      return clients.openai(url).chat.completions.create({ model, messages, max_completion_tokens: 50 });
    },
  },
  {
    model: 'mistral:mistral-small-latest',
    formats: ['png', 'pdf', 'mp3'],
    answer: openAiAnswer,
    send(url, model, { format, data, dataUrl }) {
      const part = {
        png: { type: 'image_url', imageUrl: { url: dataUrl } },
        pdf: { type: 'document_url', documentUrl: dataUrl },
        mp3: { type: 'input_audio', inputAudio: data },
      }[format];
      return clients
        .mistral(url)
        .chat.complete({ model, messages: user([part, { type: 'text', text }]), maxTokens: 50 });
    },
  },
  {
    model: 'anthropic:claude-haiku-4-5',
    formats: ['png', 'pdf'],
    answer: { content: [{ type: 'text', text: 'yes' }], stop_reason: 'end_turn' },
    send(url, model, { format, type, data }) {
      const part = {
        type: format === 'pdf' ? 'document' : 'image',
        source: { type: 'base64', media_type: type, data },
      };
      const messages = user([part, { type: 'text', text }]);
      return clients.anthropic(url).messages.create({ model, messages, max_tokens: 50 });
    },
  },
  {
    model: 'gemini:gemini-3.5-flash',
    formats: ['png', 'pdf', 'wav', 'mp3'],
    answer: { candidates: [{ content: { parts: [{ text: 'yes' }] }, finishReason: 'STOP' }] },
    send(url, model, { type, data }) {
      const contents = [{ inlineData: { mimeType: type, data } }, text];
      return clients.gemini(url).models.generateContent({ model, contents, config: { maxOutputTokens: 50 } });
    },
  },
  {
    model: 'ollama:gemma3',
    formats: ['png'],
    answer: { message: { content: 'yes' }, done: true, done_reason: 'stop' },
    send(url, model, { bytes }) {
      const messages = [{ role: 'user', content: text, images: [bytes] }];
      return clients.ollama(url).chat({ model, messages, options: { num_predict: 50 }, truncate: false, shift: false });
    },
  },
  {
    model: 'bedrock:amazon.nova-2-lite-v1:0',
    formats: ['png', 'pdf', 'wav'],
    answer: { output: { message: { content: [{ text: 'yes' }] } }, stopReason: 'end_turn' },
    send(url, modelId, { format, bytes }) {
      const block = { format, source: { bytes } };
      const part = {
        png: { image: block },
        pdf: { document: { ...block, name: 'document-1' } },
        wav: { audio: block },
      };
      const messages = user([part[format], { text }]);
      return bedrockClient(url).converse({ modelId, messages, inferenceConfig: { maxTokens: 50 } });
    },
  },
].map((each) => ({ ...each, args: ['prompt', '--prompt', '{{text}}', '--max-tokens', '50'] }));

const cohereOptions = { embeddingTypes: ['float'], truncate: 'NONE' };
const cohereAnswer = { id: 'e', embeddings: { float: [vector] } };

const EMBEDDINGS = [
  {
    model: 'cohere:embed-v4.0',
    formats: ['png'],
    answer: cohereAnswer,
    send(url, model, { dataUrl }) {
      const content = [
        { type: 'image_url', imageUrl: { url: dataUrl } },
        { type: 'text', text },
      ];
      return clients
        .cohere(url)
        .embed({ model, inputs: [{ content }], inputType: 'search_document', ...cohereOptions });
    },
  },
  {
    model: 'cohere:embed-english-v3.0',
    args: ['embed'],
    formats: ['png'],
    answer: cohereAnswer,
    send: (url, model, { dataUrl }) =>
      clients.cohere(url).embed({ model, images: [dataUrl], inputType: 'image', ...cohereOptions }),
  },
  {
    model: 'voyage:voyage-multimodal-3.5',
    formats: ['png'],
    answer: { data: [{ index: 0, embedding: vector }] },
    send(url, model, { dataUrl }) {
      const content = [
        { type: 'image_base64', imageBase64: dataUrl },
        { type: 'text', text },
      ];
      return clients
        .voyage(url)
        .multimodalEmbed({ model, inputs: [{ content }], inputType: 'document', truncation: false });
    },
  },
  {
    model: 'gemini:gemini-embedding-2',
    formats: ['png', 'pdf', 'mp3'],
    answer: { embeddings: [{ values: vector }] },
    send(url, model, { type, data }) {
      const contents = [{ inlineData: { mimeType: type, data } }, `title: none | text: ${text}`];
      return clients.gemini(url).models.embedContent({ model, contents });
    },
  },
].map((each) => ({ args: ['embed', '--text', 'text'], ...each }));

test.each([...CHATS, ...EMBEDDINGS].flatMap((each) => each.formats.map((format) => ({ ...each, format }))))(
  '$format for $model agrees with its SDK',
  async ({ model, base = '', args, format, answer, send }) => {
    const [type, bytes] = FILES[format];
    const data = bytes.toString('base64');
    const server = await scriptedServer(() => ({ headers: { 'content-type': 'application/json' }, body: answer }));
    await send(server.url, model.replace(/^\w+:/, ''), {
      format,
      type,
      bytes,
      data,
      dataUrl: `data:${type};base64,${data}`,
    });
    const work = workdir();
    const [file, texts] = [vectorFromArray([bytes], new Binary()), vectorFromArray([text], new Utf8())];
    writeTable(work.path('in.parquet'), new Table({ file, text: texts }));
    await work.ok(
      [
        'run',
        ...args,
        'in.parquet',
        '--attach',
        'file',
        '--model',
        model,
        '--base-url',
        server.url + base,
        '-o',
        'o.parquet',
      ],
      { env: { ...KEYS, ...AWS_ENV } },
    );
    // Mistral's SDK spells out what is false anyway.
    const isDefault = (key, value) => value === false && ['stream', 'prefix'].includes(key);
    const [theirs, ours] = server.requests.map(({ url, json }) =>
      JSON.parse(JSON.stringify({ url, json }, (key, value) => (isDefault(key, value) ? undefined : value))),
    );
    expect(ours).toEqual(theirs);
    const [result] = column(work.path('o.parquet'), args[0] === 'embed' ? 'embedding' : 'answer');
    expect(args[0] === 'embed' ? [...result] : result).toEqual(args[0] === 'embed' ? vector : 'yes');
    const { json, ...request } = server.requests[1];
    if (model.startsWith('bedrock'))
      expect(await isSigned({ ...request, method: 'POST', body: JSON.stringify(json) })).toBe(true);
  },
);
