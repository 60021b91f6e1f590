// The error for an answer that is not good, as the engine sorts errors and as people read them.

import { BucketlineError } from '../../common/errors.js';
import { parseMilliseconds } from '../../common/option-types.js';
import { clip } from '../../common/text.js';
import { FatalError, InputError, ThrottledError, TransientError, UnclearError } from '../../engine/call-errors.js';
import type { Quota } from '../../engine/plugin.js';
import { BadKeyError } from '../secrets/key-command.js';
import type { Secrets } from '../secrets/secrets.js';
import { retryAfterMs, untilResetMs } from './quota-headers.js';
import type { Answer, FatalVerdict, Verdict } from './verdict.js';

const MAX_MESSAGE = 300;

/** The sentence in an error body, in any provider's shape. */
function messageIn(body: string): string {
  try {
    const json = JSON.parse(body);
    const found = json.error?.message ?? json.message ?? json.error_message ?? json.error ?? json.detail ?? body;
    return typeof found === 'string' ? found : JSON.stringify(found);
  } catch {
    return /<title>([^<]*)/i.exec(body)?.[1] ?? body;
  }
}

/** `: <a server's words>.` on one short line, with no secret and nothing that a terminal would act on. */
export function quoteServer(words: string, secrets: Secrets): string {
  const said = secrets
    .redact(words)
    .replace(/[\p{Cc}\s]+/gu, ' ')
    .trim();
  const short = said.length > MAX_MESSAGE ? `${clip(said, MAX_MESSAGE)}…` : said;
  return `${short ? `: ${short.toWellFormed()}` : ''}${/[.!?…]$/.test(short) ? '' : '.'}`;
}

/** `HTTP 400: …` */
export const describeAnswer = ({ status, text }: Pick<Answer, 'status' | 'text'>, secrets: Secrets): string =>
  `HTTP ${status}${quoteServer(messageIn(text), secrets)}`;

function unitIn(text: string): Quota['unit'] {
  const side = /\b(input|output) tokens per min/i.exec(text)?.[1].toLowerCase();
  if (side) return `${side as 'input' | 'output'}-tokens`;
  return /"type":\s*"tokens"|tokens (per|a) min|\bTPM\b|token rate limit|too many tokens/i.test(text)
    ? 'tokens'
    : 'requests';
}

function throttledError({ headers, text }: Answer, message: string): ThrottledError {
  const inBody = parseMilliseconds(/"retryDelay":\s*"([^"]+)"/.exec(text)?.[1] ?? '');
  return new ThrottledError(message, {
    unit: unitIn(text),
    retryAfterMs: retryAfterMs(headers) ?? (inBody || untilResetMs(headers)),
  });
}

/** How one plugin words the errors that end a run. */
export interface Wording {
  url: URL;
  secrets: Secrets;
  /** What the host does, and the remedy, where they differ from the usual ones. */
  fatal?: Partial<Record<FatalVerdict, [what: string, remedy: string]>>;
  /** Follows the message of a row that fails. */
  hint?: string;
}

const FATAL: Record<FatalVerdict, [what: string, remedy: string]> = {
  'bad-key': ['refused the request', 'Check the credentials.'],
  'no-credit': [
    'has no credit left for this account',
    'Add credit and run the same command again; finished work is kept.',
  ],
  'account-disabled': ['has disabled this account', 'Take it up with the provider; finished work is kept.'],
  'daily-quota-exhausted': [
    "has used up the day's quota",
    'Run the same command again tomorrow; finished work is kept.',
  ],
  'bad-options': ['does not take these options', 'Check --model and the options for it.'],
  'unknown-model': ['does not serve this model', 'Check --model.'],
  unsupported: ['does not do what was asked', 'Check the address, and how the server was started.'],
  'proxy-refused': [
    'is behind a proxy that refused the request',
    'Check the credentials in HTTPS_PROXY or HTTP_PROXY.',
  ],
};

export function errorFor(verdict: Exclude<Verdict, 'good'>, answer: Answer, wording: Wording): Error {
  const { status, headers } = answer;
  const message = describeAnswer(answer, wording.secrets);
  const fatal = (cause: FatalVerdict): [message: string, options: { remedy: string }] => {
    const [what, remedy] = wording.fatal?.[cause] ?? FATAL[cause];
    return [`${wording.url.host} ${what}: ${message}`, { remedy }];
  };
  switch (verdict) {
    case 'throttled':
      return throttledError(answer, message);
    case 'transient': {
      // A gateway that gave up waiting does not know whether the work was done.
      const delivery = status === 502 || status === 504 ? 'unanswered' : 'refused';
      return new TransientError(message, { delivery, retryAfterMs: retryAfterMs(headers) });
    }
    case 'unclear':
      return new UnclearError(message, { retryAfterMs: retryAfterMs(headers) });
    case 'forbidden':
      return new UnclearError(message, { fatal: new FatalError(...fatal('bad-key')) });
    case 'bad-input':
    case 'too-large':
      return new InputError(wording.hint ? `${message} ${wording.hint}` : message);
    case 'bad-key':
      return new BadKeyError(...fatal(verdict));
    case 'daily-quota-exhausted':
      return new BucketlineError('try-later', fatal(verdict)[0], fatal(verdict)[1].remedy);
    default:
      return new FatalError(...fatal(verdict));
  }
}
