export const MAX_TIMER_MS = 2 ** 31 - 1;

/** `setTimeout` that takes any delay: Node fires one of more than 24 days at once. */
export const startTimer = (fire: () => void, ms: number): NodeJS.Timeout =>
  setTimeout(fire, Math.max(0, Math.min(ms, MAX_TIMER_MS)));

/** Resolves after `ms`, or as soon as the signal fires. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = startTimer(wake, ms);
    signal?.addEventListener('abort', wake);
  });
}

export const secondsSince = (started: number): number => Math.round(performance.now() - started) / 1000;
