import { embed } from './embed/definition.js';
import { http } from './http/definition.js';
import { prompt } from './prompt/definition.js';

export const builtInPlugins = { embed, http, prompt };

export type PluginName = keyof typeof builtInPlugins;
