import { BadResponseError, type HttpRequest, type HttpResponse } from './transport.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];
/** Any other header may hold a key, whatever it is called. */
const HARMLESS_HEADERS = ['accept', 'accept-encoding', 'accept-language', 'content-type', 'user-agent'];

function nextRequest(
  request: HttpRequest,
  status: number,
  location: string,
  holdsSecret: (text: string) => boolean,
): HttpRequest {
  // Headers are read as Latin-1, and servers put UTF-8 in this one.
  const target = Buffer.from(location, 'latin1').toString();
  const url = URL.canParse(target, request.url) ? new URL(target, request.url) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new BadResponseError(`HTTP ${status}: the redirect is not to an http or https URL.`);
  const becomesGet = status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST';
  const body = becomesGet ? undefined : request.body;
  const isElsewhere = url.origin !== request.url.origin;
  if (isElsewhere && (holdsSecret(body ?? '') || holdsSecret(url.pathname + url.search)))
    throw new BadResponseError(`HTTP ${status}: the redirect to ${url.host} would carry credentials there.`);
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

/**
 * The request that a redirect leads to, as browsers follow them, or undefined if the response is none. No credential
 * goes to another origin. `count` is the number of redirects before it.
 */
export function findRedirect(
  request: HttpRequest,
  { status, headers }: HttpResponse<unknown>,
  count: number,
  holdsSecret: (text: string) => boolean = () => false,
): HttpRequest | undefined {
  if (!REDIRECTS.includes(status) || typeof headers.location !== 'string') return undefined;
  if (count >= MAX_REDIRECTS) throw new BadResponseError(`There were more than ${MAX_REDIRECTS} redirects.`);
  return nextRequest(request, status, headers.location, holdsSecret);
}

/** Resolves to the last response and its URL. `stopsAt` says whether a redirect is itself the answer. */
export async function followRedirects<Body>(
  first: HttpRequest,
  send: (request: HttpRequest) => Promise<HttpResponse<Body>>,
  stopsAt?: (response: HttpResponse<Body>) => boolean,
): Promise<{ response: HttpResponse<Body>; url: URL }> {
  for (let request = first, count = 0; ; count++) {
    const response = await send(request);
    const next = stopsAt?.(response) ? undefined : findRedirect(request, response, count);
    if (!next) return { response, url: request.url };
    request = next;
  }
}
