import { type Dispatcher, request } from 'undici';
import { codeOf, messageOf } from '../../common/errors.js';
import { formatBytes } from '../../common/format.js';
import { GrowingBuffer } from '../../common/memory.js';
import { FatalError, InputError, TransientError } from '../../engine/call-errors.js';
import type { Headers } from './quota-headers.js';

export interface Outgoing {
  url: URL;
  method: string;
  headers: Record<string, string>;
  body?: string;
}

export interface Incoming {
  status: number;
  headers: Headers;
  body: Buffer;
}

const NEVER_LEFT: Record<string, string> = {
  ECONNREFUSED: 'the connection was refused',
  ENOTFOUND: 'the host name is unknown',
  EAI_AGAIN: 'the host name could not be looked up',
  EHOSTUNREACH: 'there is no route to the host',
  ENETUNREACH: 'the network is unreachable',
  EADDRNOTAVAIL: 'no local address is free',
  EMFILE: 'too many files are open',
  UND_ERR_CONNECT_TIMEOUT: 'connecting timed out',
};

function networkError(error: unknown, { host }: URL): Error {
  // A host with several addresses gives one error for each.
  const cause = error instanceof AggregateError ? error.errors[0] : error;
  const code = codeOf(cause) ?? '';
  const options = { cause: error };
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY|ERR_SSL_WRONG_VERSION/.test(code)) {
    const remedy = 'Check that the URL should be https. To trust a private authority, set NODE_EXTRA_CA_CERTS.';
    return new FatalError(`No secure connection to ${host} could be made (${code}).`, { ...options, remedy });
  }
  const isConnecting = (cause as { syscall?: string }).syscall === 'connect' || /^Proxy /.test(messageOf(cause));
  if (code in NEVER_LEFT || isConnecting) {
    const message = `Cannot reach ${host}: ${NEVER_LEFT[code] ?? messageOf(cause)}.`;
    return new TransientError(message, { ...options, delivery: 'unreachable' });
  }
  return new TransientError(`The connection to ${host} broke: ${messageOf(cause)}.`, options);
}

/** A request as it goes over the wire, for people. The caller masks its secrets. */
export function describeRequest({ url, method, headers, body }: Outgoing): string {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  return [`${method} ${url.href}`, ...lines, ...(body === undefined ? [] : ['', body])].join('\n');
}

/** One request and its whole answer. The signal covers the body too, which can stall after the headers. */
export async function exchange(
  dispatcher: Dispatcher,
  { url, method, headers, body }: Outgoing,
  { signal, maxBytes }: { signal: AbortSignal; maxBytes: number },
): Promise<Incoming> {
  try {
    const response = await request(url, { dispatcher, method, headers, body, signal });
    const received = new GrowingBuffer(Math.min(maxBytes, Number(response.headers['content-length']) || 0));
    for await (const chunk of response.body as AsyncIterable<Buffer>) {
      if (received.length + chunk.length > maxBytes)
        throw new InputError(`The answer is larger than ${formatBytes(maxBytes)}.`);
      received.append(chunk);
    }
    return { status: response.statusCode, headers: response.headers, body: received.bytes };
  } catch (error) {
    throw error instanceof InputError ? error : networkError(error, url);
  }
}
