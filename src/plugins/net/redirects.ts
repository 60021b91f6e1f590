import { InputError } from '../../engine/call-errors.js';
import type { Incoming, Outgoing } from './exchange.js';

const MOST_REDIRECTS = 10;
/** Any other header may hold a key, whatever it is called. */
const HARMLESS_HEADERS = ['accept', 'accept-encoding', 'accept-language', 'content-type', 'user-agent'];

function nextRequest(
  request: Outgoing,
  status: number,
  location: string,
  holdsSecret: (text: string) => boolean,
): Outgoing {
  // Headers are read as Latin-1, and servers put UTF-8 in this one.
  const target = Buffer.from(location, 'latin1').toString();
  const url = URL.canParse(target, request.url) ? new URL(target, request.url) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new InputError(`HTTP ${status}: the redirect is not to an http or https URL.`);
  const becomesGet = status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST';
  const body = becomesGet ? undefined : request.body;
  const isElsewhere = url.origin !== request.url.origin;
  if (isElsewhere && (holdsSecret(body ?? '') || holdsSecret(url.pathname + url.search))) {
    throw new InputError(`HTTP ${status}: the redirect to ${url.host} would carry credentials there.`);
  }
  const isKept = ([name, value]: [string, string]): boolean =>
    (name !== 'content-type' || body !== undefined) &&
    (!isElsewhere || (HARMLESS_HEADERS.includes(name) && !holdsSecret(value)));
  return {
    url,
    method: becomesGet ? 'GET' : request.method,
    headers: Object.fromEntries(Object.entries(request.headers).filter(isKept)),
    body,
  };
}

/** Follows redirects as browsers do. No credential goes to another origin. Resolves to the last answer and its URL. */
export async function followRedirects(
  first: Outgoing,
  send: (request: Outgoing) => Promise<Incoming>,
  { holdsSecret, stopsAt }: { holdsSecret(text: string): boolean; stopsAt: readonly number[] },
): Promise<{ answer: Incoming; url: URL }> {
  for (let request = first, count = 0; count <= MOST_REDIRECTS; count++) {
    const answer = await send(request);
    const { status, headers } = answer;
    const isRedirect = [301, 302, 303, 307, 308].includes(status) && !stopsAt.includes(status);
    if (!isRedirect || typeof headers.location !== 'string') return { answer, url: request.url };
    request = nextRequest(request, status, headers.location, holdsSecret);
  }
  throw new InputError(`There were more than ${MOST_REDIRECTS} redirects.`);
}
