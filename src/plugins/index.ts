import { embed } from './embed/definition.js';

export const builtInPlugins = { embed };

export type PluginName = keyof typeof builtInPlugins;
