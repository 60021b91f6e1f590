// Node finds packages from the importing file, so the SDKs are reached through this one.
export { default as Anthropic } from '@anthropic-ai/sdk';
export { transformJSONSchema } from '@anthropic-ai/sdk/lib/transform-json-schema';
export { GoogleGenAI } from '@google/genai';
export { Mistral } from '@mistralai/mistralai';
export { CohereClientV2 } from 'cohere-ai';
export { Ollama } from 'ollama';
export { AzureOpenAI, OpenAI } from 'openai';
export { toStrictJsonSchema } from 'openai/lib/transform';
export { VoyageAIClient } from 'voyageai';
