import type { ErrorCode } from '../common/errors.js';

export const EXIT_CODES: Record<ErrorCode, number> = {
  failed: 1,
  usage: 2,
  'failed-rows': 3,
  'try-later': 75,
  interrupted: 130,
};

export const SIGNAL_EXIT_CODES = { SIGINT: 130, SIGTERM: 143 } as const;

export const EXIT_CODE_HELP = `
Exit codes:
  0 done   1 failed   2 wrong usage   3 done, with failed rows
  75 stopped by a budget or another run   130, 143 interrupted

Running the same command again is always right: it resumes, or retries what failed.`;
