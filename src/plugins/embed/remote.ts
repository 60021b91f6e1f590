import { messageOf, usageError } from '../../common/errors.js';
import { httpUrl } from '../../common/option-kinds.js';
import { InputError } from '../../engine/call-errors.js';
import type { CallContext, Meter } from '../../engine/plugin.js';
import { ApiClient } from '../net/api-client.js';
import { readKey } from '../net/secrets.js';
import { listPrice } from '../prices.js';
import type { Backend, BackendOptions, Embedding } from './backend.js';
import { VectorReader } from './vectors.js';

const DEFAULT_BASE_URL = 'https://api.openai.com/v1';
const KEY_VARIABLE = 'OPENAI_API_KEY';
const TOO_LONG =
  /too (long|large|many tokens)|maximum (input|context) length|context.length|must have less than|HTTP 413/i;

function endpointOf(given: string | undefined): URL {
  const base = given ?? (process.env.OPENAI_BASE_URL || DEFAULT_BASE_URL);
  try {
    httpUrl.parse(base);
  } catch (error) {
    throw usageError('OPENAI_BASE_URL is not a URL.', `Set it to ${messageOf(error)}, or unset it.`);
  }
  const url = new URL(base);
  if (url.username || url.password) {
    throw usageError('The base URL holds a user name or password.', `Remove it, and put the key in ${KEY_VARIABLE}.`);
  }
  url.pathname = `${url.pathname.replace(/(\/embeddings)?\/*$/, '')}/embeddings`;
  url.hash = '';
  return url;
}

function meterOf(model: string): Meter<string> {
  return {
    // OpenAI checks its limits with this guess, not with real tokens.
    estimate: (text) => Math.ceil(Buffer.byteLength(text) / 4),
    // No token is shorter than a byte. Some servers add a start and an end token.
    atMost: (text) => ({ input: Buffer.byteLength(text) + 2 }),
    async loadCounter() {
      const { countTokens } = await import('gpt-tokenizer/encoding/cl100k_base');
      const asPlainText = { disallowedSpecial: new Set<string>() };
      return { count: (text) => countTokens(text, asPlainText) };
    },
    price: listPrice('openai', model),
  };
}

export function openaiBackend({ model, baseUrl, dimensions, dryRun }: BackendOptions): Backend {
  const url = endpointOf(baseUrl);
  const isOpenAi = url.host === new URL(DEFAULT_BASE_URL).host;
  const key = readKey(KEY_VARIABLE);
  // Servers that people run themselves often have no key.
  if (!key && isOpenAi && !dryRun) {
    throw usageError(`${KEY_VARIABLE} is not set.`, 'Set it to your key, or leave out --model to use the local model.');
  }
  const headers: Record<string, string> = key ? { authorization: `Bearer ${key}` } : {};
  const client = new ApiClient({ url, headers, key, keyVariable: KEY_VARIABLE });
  const vectors = new VectorReader(dimensions);

  async function call(texts: string[], context: CallContext): Promise<Array<Embedding | Error>> {
    const body = { model, input: texts, encoding_format: 'base64', dimensions };
    const answer = await client.post(body, context).catch((error: unknown) => {
      if (!(error instanceof InputError) || !TOO_LONG.test(error.message)) throw error;
      throw new InputError(`${error.message} Clip the text with --max-chars.`);
    });
    const { data, usage } = answer as { data?: unknown; usage?: { prompt_tokens?: unknown; total_tokens?: unknown } };
    const tokens = usage?.prompt_tokens ?? usage?.total_tokens;
    if (typeof tokens === 'number' && tokens > 0) context.reportUsage({ input: tokens });
    return vectors.read(data, texts.length);
  }

  return {
    identity: { provider: 'openai', url: url.href, model, dimensions },
    label: `embed openai:${model}${dimensions ? ` (${dimensions})` : ''}${isOpenAi ? '' : ` at ${url.host}`}`,
    batch: { size: 256, maxSize: 2048, maxTokens: 300_000 },
    meter: meterOf(model),
    call,
    close: () => client.close(),
  };
}
