import { embed } from './embed/definition.js';
import { http } from './http/definition.js';

export const builtInPlugins = { embed, http };

export type PluginName = keyof typeof builtInPlugins;
