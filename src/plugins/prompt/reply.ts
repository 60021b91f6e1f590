// What a model's reply comes to: an answer, or the reason why it is none.

import { plural } from '../../common/format.js';
import { toJson } from '../../common/json.js';
import { DETAIL_MARK, InputError, MisfitError } from '../../engine/call-errors.js';
import type { Reply } from '../providers/provider.js';
import type { AnswerSchema } from './schema.js';
import { validate } from './validate.js';

export const CUT_OFF_REMEDY = 'Raise --max-tokens, or have a reasoning model think less with --effort.';

export const cutOffError = (maxTokens: number): string => `The answer was cut off at ${plural(maxTokens, 'token')}`;

interface Reading {
  schema?: AnswerSchema;
  maxTokens: number;
  /** Makes words fit to end a message. */
  quote(words: string): string;
}

function findFault({ finishReason, reason = '', text }: Reply, { maxTokens, quote }: Reading): string | undefined {
  switch (finishReason) {
    case 'refused':
      return `The model refused${quote(reason)}`;
    case 'out-of-tokens':
      return `${cutOffError(maxTokens)}${text ? '' : ', before any text'}. ${CUT_OFF_REMEDY}`;
    case 'out-of-context':
      return "The answer was cut off by the model's context window. Split the text with --chunk, or clip it with --max-chars.";
    case 'aborted':
      return `The model gave no whole answer${quote(reason)}`;
    default:
      return text.trim() === '' ? 'The answer is empty.' : undefined;
  }
}

/** An error is returned and not thrown, or it would count as a request that was rejected, and so as free. */
export function readReply(reply: Reply, reading: Reading): string | Error {
  const { schema, quote } = reading;
  const fault = findFault(reply, reading);
  if (fault) return new InputError(fault, { isRetryable: ['aborted', 'complete'].includes(reply.finishReason) });
  try {
    return schema ? toJson(validate(schema, reply.text)) : reply.text.toWellFormed();
  } catch (error) {
    if (!(error instanceof InputError)) return error as Error;
    const [reason, shown] = [quote(error.message).slice(2), quote(reply.text)];
    const feedback = `An earlier answer to this was rejected. ${reason} That answer${shown}\nAnswer again, with only a JSON object that fits the schema.`;
    const hint = /not a JSON object/.test(reason) ? ' The model or the server may not support schemas.' : '';
    return new MisfitError(`${reason}${hint}${DETAIL_MARK}${shown}`, feedback);
  }
}
