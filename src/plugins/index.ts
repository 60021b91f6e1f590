import { usageError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import type { PluginDefinition } from './definition.js';
import { embed } from './embed/definition.js';
import { exec } from './exec/definition.js';
import { fn } from './fn/definition.js';
import { http } from './http/definition.js';
import { prompt } from './prompt/definition.js';

export const builtInPlugins = { embed, http, prompt, fn, exec };

export type PluginName = keyof typeof builtInPlugins;

export function findPlugin(name: string): PluginDefinition {
  const known = Object.keys(builtInPlugins);
  if (!known.includes(name))
    throw usageError(
      `There is no plugin "${name}".`,
      `${didYouMean(name, known)}The plugins are: ${known.join(', ')}.`,
    );
  return (builtInPlugins as Record<string, unknown>)[name] as PluginDefinition;
}
