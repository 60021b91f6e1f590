/** OpenAI checks its limits with this guess, not with real tokens. */
export const estimateTokens = (text: string): number => Math.ceil(Buffer.byteLength(text) / 4);

/** No token is shorter than a byte. Some tokenizers normalize first, which can make a text longer. */
export function tokenUpperBound(text: string): number {
  const bytes = Buffer.byteLength(text);
  return bytes === text.length ? bytes : Math.max(bytes, Buffer.byteLength(text.normalize('NFKC')));
}

const VOCABULARIES = {
  embeddings: () => import('#gpt-tokenizer/encoding/cl100k_base'),
  chat: () => import('#gpt-tokenizer/encoding/o200k_base'),
};

/** Counts by OpenAI's vocabulary, which for other providers' models is an estimate. */
export async function loadTokenCounter(task: keyof typeof VOCABULARIES): Promise<(text: string) => number> {
  const { countTokens } = await VOCABULARIES[task]();
  const asPlainText = { disallowedSpecial: new Set<string>() };
  return (text) => countTokens(text, asPlainText);
}
