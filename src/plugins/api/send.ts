import { codeOf, messageOf } from '../../common/errors.js';
import type { GrowingBuffer } from '../../common/memory.js';
import { FatalError, InputError, TransientError } from '../../engine/call-errors.js';
import { whenAborted } from '../../engine/dispatch/call.js';
import type { CallContext } from '../../engine/plugin.js';
import {
  BadResponseError,
  type HttpRequest,
  type HttpResponse,
  type HttpTransport,
  type Upload,
} from '../../net/transport.js';

const CONNECT_ERRORS: Record<string, string> = {
  ECONNREFUSED: 'the connection was refused',
  ENOTFOUND: 'the host name is unknown',
  EAI_AGAIN: 'the host name could not be looked up',
  EHOSTUNREACH: 'there is no route to the host',
  ENETUNREACH: 'the network is unreachable',
  EADDRNOTAVAIL: 'no local address is free',
  EMFILE: 'too many files are open',
  UND_ERR_CONNECT_TIMEOUT: 'connecting timed out',
};

export function networkError(error: unknown, { host }: URL): Error {
  // A host with several addresses gives one error for each.
  const cause = error instanceof AggregateError ? error.errors[0] : error;
  const code = codeOf(cause) ?? '';
  const options = { cause: error };
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY|ERR_SSL_WRONG_VERSION/.test(code)) {
    const remedy = 'Check that the URL should be https. To trust a private authority, set NODE_EXTRA_CA_CERTS.';
    return new FatalError(`No secure connection to ${host} could be made (${code}).`, { ...options, remedy });
  }
  const isConnecting = (cause as { syscall?: string }).syscall === 'connect' || /^Proxy /.test(messageOf(cause));
  if (code in CONNECT_ERRORS || isConnecting) {
    const message = `Cannot reach ${host}: ${CONNECT_ERRORS[code] ?? messageOf(cause)}.`;
    return new TransientError(message, { ...options, delivery: 'unreachable' });
  }
  return new TransientError(`The connection to ${host} broke: ${messageOf(cause)}.`, options);
}

/** A request as it goes over the wire, for people. The caller masks its secrets. */
export function describeRequest({ url, method, headers, body }: HttpRequest): string {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  return [`${method} ${url.href}`, ...lines, ...(body === undefined ? [] : ['', body])].join('\n');
}

/** The error as the engine sorts it: the fault of the input, of the connection, or of the whole job. */
export const toCallError = (error: unknown): Error =>
  error instanceof BadResponseError ? new InputError(error.message) : (error as Error);

/** Sends one request of a plugin's call. Giving up on the call covers the body too, which can stall after the headers. */
export function sendRequest(
  transport: HttpTransport,
  request: HttpRequest<string | Upload>,
  { context, maxBytes, into }: { context: CallContext; maxBytes: number; into?: GrowingBuffer },
): Promise<HttpResponse> {
  return transport
    .send(request, { maxBytes, into, watch: (request) => whenAborted(context, request) })
    .catch((error: unknown) => {
      throw error instanceof BadResponseError || error instanceof TransientError || error instanceof InputError
        ? toCallError(error)
        : networkError(error, request.url);
    });
}
