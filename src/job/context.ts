import type { Hooks } from '../common/hooks.js';
import { startTimer } from '../common/timers.js';
import { budgetSpent } from '../engine/limits/budget.js';
import type { EngineSettings } from '../engine/settings.js';
import { type Scratch, withScratch } from '../storage/scratch.js';

const MAX_WIND_DOWN_MS = 2000;

export interface CommandContext {
  scratch: Scratch;
  hooks: Hooks;
  deadline?: EngineSettings['deadline'];
}

/** Runs a command with temporary folders, and a signal that also fires when `--max-time` is nearly up. */
export async function withCommandContext<T>(
  maxTime: { ms: number; text: string } | undefined,
  hooks: Hooks,
  use: (context: CommandContext) => Promise<T>,
): Promise<T> {
  if (!maxTime) return withScratch((scratch) => use({ scratch, hooks }));
  const ms = maxTime.ms - Math.min(MAX_WIND_DOWN_MS, maxTime.ms / 5);
  const expiry = new AbortController();
  const timer = startTimer(() => expiry.abort(budgetSpent(maxTime.text)), ms);
  const signal = hooks.signal ? AbortSignal.any([hooks.signal, expiry.signal]) : expiry.signal;
  try {
    const deadline = { at: performance.now() + ms, text: maxTime.text };
    return await withScratch((scratch) => use({ scratch, hooks: { ...hooks, signal }, deadline }));
  } finally {
    clearTimeout(timer);
  }
}
