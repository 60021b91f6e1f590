// Node finds packages from the importing file, so the SDKs are reached through this one.
export { default as Anthropic } from '@anthropic-ai/sdk';
export { transformJSONSchema } from '@anthropic-ai/sdk/lib/transform-json-schema';
export { AnthropicVertex } from '@anthropic-ai/vertex-sdk';
export { BedrockRuntime } from '@aws-sdk/client-bedrock-runtime';
export { GoogleGenAI } from '@google/genai';
export { Mistral } from '@mistralai/mistralai';
export { NodeHttpHandler } from '@smithy/node-http-handler';
export { CohereClientV2 } from 'cohere-ai';
export { Groq } from 'groq-sdk';
export { Ollama } from 'ollama';
export { AzureOpenAI, OpenAI } from 'openai';
export { toStrictJsonSchema } from 'openai/lib/transform';
export { VoyageAIClient } from 'voyageai';
