import { createRequire } from 'node:module';
import type * as Sdk from '@aws-sdk/client-emr';
import pRetry from 'p-retry';
import { throwIfStopped, usageError } from '../../common/errors.js';
import { emrError, isAmbiguous, isThrottled, isTransient } from './errors.js';

const ATTEMPTS = 6;
/** A wait of hours should outlast some minutes without an answer. */
const MAX_RETRY_MS = 600_000;

type Send<T> = (api: Sdk.EMR, options: { abortSignal?: AbortSignal }) => Promise<T>;

export class Emr {
  readonly region: string;
  readonly #api: Sdk.EMR;
  readonly #signal?: AbortSignal;
  readonly #isPatient: boolean;

  private constructor(api: Sdk.EMR, region: string, signal?: AbortSignal, isPatient = false) {
    this.#api = api;
    this.region = region;
    this.#signal = signal;
    this.#isPatient = isPatient;
  }

  static async connect(given: string | undefined, signal?: AbortSignal): Promise<Emr> {
    // The SDK's notice about versions of Node is not the user's to act on.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    const { EMR }: typeof Sdk = createRequire(import.meta.url)('@aws-sdk/client-emr');
    const region = given ?? (await new EMR({}).config.region().catch(() => process.env.AWS_DEFAULT_REGION));
    if (!region) throw usageError('No AWS region is set.', 'Give --region, or set AWS_REGION.');
    const requestHandler = { connectionTimeout: 10_000, socketTimeout: 60_000 };
    // The SDK would repeat a request whose answer was lost, and so start a second cluster.
    const api = new EMR({ region, maxAttempts: 1, requestHandler });
    // Missing credentials should show before a bundle is packed.
    await api.config.credentials().catch((error: unknown) => Promise.reject(emrError('Signing in', region, error)));
    return new Emr(api, region, signal);
  }

  /** A client that retries for minutes rather than seconds, until `signal` fires. */
  patient(signal: AbortSignal): Emr {
    return new Emr(this.#api, this.region, signal, true);
  }

  /** A bucketline command about a cluster in this region, to paste. */
  command(words: string): string {
    return `bucketline cluster ${words} --region ${this.region}`;
  }

  /** For a request that does no harm when it is repeated. */
  ask<T>(operation: string, send: Send<T>): Promise<T> {
    return this.#retry(() => send(this.#api, { abortSignal: this.#signal }), isTransient).catch((error: unknown) => {
      throwIfStopped(this.#signal);
      throw emrError(operation, this.region, error);
    });
  }

  /** For one that starts something. It is not broken off, since its answer has the id of what is then billed. */
  async start<T>(operation: string, check: string, send: Send<T>): Promise<T> {
    // p-retry drops a result that arrives after its signal has fired.
    let last: Promise<T> | undefined;
    const attempt = (): Promise<T> => {
      last = send(this.#api, {});
      return last;
    };
    await this.#retry(attempt, (error) => isTransient(error) && !isAmbiguous(error)).catch(() => {});
    if (!last) throwIfStopped(this.#signal);
    return (last as Promise<T>).catch((error: unknown) => {
      if (!isAmbiguous(error)) throwIfStopped(this.#signal);
      throw emrError(operation, this.region, error, check);
    });
  }

  #retry<T>(attempt: () => Promise<T>, isWorthIt: (error: unknown) => boolean): Promise<T> {
    return pRetry(attempt, {
      ...(this.#isPatient
        ? { retries: Number.POSITIVE_INFINITY, maxRetryTime: MAX_RETRY_MS }
        : { retries: (Number(process.env.AWS_MAX_ATTEMPTS) || ATTEMPTS) - 1 }),
      minTimeout: 250,
      maxTimeout: 30_000,
      randomize: true,
      signal: this.#signal,
      shouldRetry: ({ error }) => isThrottled(error) || isWorthIt(error),
    });
  }
}
