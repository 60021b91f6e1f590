import { randomUUID } from 'node:crypto';
import type { CompletedPart } from '@aws-sdk/client-s3';
import pRetry from 'p-retry';
import { failure } from '../../common/errors.js';
import { free, joinBytes } from '../../common/memory.js';
import { join } from '../paths.js';
import type { Sink } from '../store.js';
import { type Body, sendBody } from './checksum.js';
import { locate, type ObjectLocation, sdk, withObject } from './client.js';
import { isMissing, statusOf } from './errors.js';
import { listAll, removeOne, stat } from './listing.js';
import { readBytes } from './read.js';

const FIRST_PART_BYTES = 8 * 2 ** 20;
/** An object has at most 10,000 parts, so they grow as it does. That reaches 1.2 TB. */
const PARTS_OF_ONE_SIZE = 2000;
const PARTS_AT_ONCE = 3;
const MAX_COPY = 4 * 2 ** 30;
const UPLOAD_NOTE = 'upload-';

export const put = (url: string, content: Uint8Array | string): Promise<void> =>
  withObject(
    'write',
    url,
    async ({ client, Bucket, Key }) =>
      void (await sendBody(Bucket, content, (body) => client.send(new sdk.PutObjectCommand({ Bucket, Key, ...body })))),
  );

/** Resolves to false if the condition was not met. */
function putIf({ client, isGoogle, Bucket, Key }: ObjectLocation, text: string, version?: string): Promise<boolean> {
  const condition = isGoogle ? {} : version ? { IfMatch: version } : { IfNoneMatch: '*' };
  async function attempt(body: Body): Promise<boolean> {
    const command = new sdk.PutObjectCommand({ Bucket, Key, ...body, ...condition });
    // Google goes by generations, of which 0 is that of an object that does not exist.
    if (isGoogle && !version)
      command.middlewareStack.add(
        (next) => (args) => {
          (args.request as { headers: Record<string, string> }).headers['x-goog-if-generation-match'] = '0';
          return next(args);
        },
        { step: 'build' },
      );
    return client.send(command).then(
      () => true,
      (error: unknown) => (statusOf(error) === 412 || isMissing(error) ? false : Promise.reject(error)),
    );
  }
  // 409 says that another write was under way, and not who won.
  return pRetry(() => sendBody(Bucket, text, attempt), {
    retries: 8,
    minTimeout: 50,
    randomize: true,
    shouldRetry: ({ error }) => statusOf(error) === 409,
  });
}

/** For a name that nobody else has a reason to write, so that a store without conditions will do. */
export const create = (url: string, text: string): Promise<void> =>
  withObject('write', url, async (object) => {
    const isCreated =
      !object.isGoogle &&
      (await putIf(object, text).catch((error: unknown) => (statusOf(error) === 501 ? false : Promise.reject(error))));
    if (!isCreated) await put(url, text);
  });

/** Writes an object again, unless it has been removed. */
export const renew = (url: string, text: string): Promise<boolean> =>
  withObject('write', url, async (object) => {
    const version = (await stat(url))?.version;
    if (!version) return false;
    return putIf(object, text, version).catch((error: unknown) =>
      statusOf(error) === 501 ? put(url, text).then(() => true) : Promise.reject(error),
    );
  });

const conditionsHold = new Map<string, boolean>();

/** Some stores take the condition and ignore it, which would let two writers both believe that they won. */
async function checkConditions(url: string, staging: string): Promise<void> {
  const { Bucket, isGoogle } = await locate(url);
  const name = `${isGoogle} ${Bucket}`;
  if (!conditionsHold.get(name)) {
    const trial = join(staging, `trial-${randomUUID()}`);
    await put(trial, '');
    const isRefused = (error: unknown): boolean => [400, 501].includes(statusOf(error) ?? 0);
    const wasWritten = await withObject('write', url, async () =>
      putIf(await locate(trial), '').catch((error: unknown) => isRefused(error) || Promise.reject(error)),
    );
    await removeOne(trial);
    conditionsHold.set(name, !wasWritten);
  }
  if (!conditionsHold.get(name))
    throw failure(
      `Cannot write ${url} safely: the store does not keep to conditional writes.`,
      'Use one that does, or write to a local folder and copy that.',
    );
}

export async function putIfAbsent(url: string, text: string, staging: string): Promise<boolean> {
  await checkConditions(url, staging);
  // A write whose answer was lost is refused when it is sent again.
  return (
    (await withObject('write', url, (object) => putIf(object, text))) || (await readBytes(url))?.toString() === text
  );
}

/** A multipart upload. A note in `staging` lets whoever finds the lease dead end it. */
class Upload {
  readonly #url: string;
  readonly #note: string;
  readonly #started: Promise<string>;
  readonly #parts: Array<Promise<CompletedPart>> = [];

  constructor(url: string, staging: string) {
    this.#url = url;
    this.#note = join(staging, UPLOAD_NOTE + randomUUID());
    this.#started = withObject('write', url, async ({ client, Bucket, Key }) => {
      await put(this.#note, url);
      const { UploadId, $metadata } = await client.send(new sdk.CreateMultipartUploadCommand({ Bucket, Key }));
      // A try whose answer was lost has begun an upload too.
      if (($metadata.attempts ?? 1) > 1) await abortUploadsOf(url, { except: UploadId }).catch(() => {});
      return UploadId as string;
    });
  }

  get partBytes(): number {
    return FIRST_PART_BYTES * 2.5 ** Math.floor(this.#parts.length / PARTS_OF_ONE_SIZE);
  }

  /** Resolves when there is room for another part. */
  async add(
    send: (object: ObjectLocation, part: { UploadId: string; PartNumber: number }) => Promise<string | undefined>,
  ): Promise<void> {
    const PartNumber = this.#parts.length + 1;
    const part = withObject('write', this.#url, async (object) => ({
      PartNumber,
      ETag: await send(object, { UploadId: await this.#started, PartNumber }),
    }));
    part.catch(() => {});
    this.#parts.push(part);
    await this.#parts.at(-PARTS_AT_ONCE);
  }

  sent(): Promise<CompletedPart[]> {
    return Promise.all(this.#parts);
  }

  async complete(size: number): Promise<void> {
    const [UploadId, Parts] = [await this.#started, await this.sent()];
    await withObject('write', this.#url, ({ client, Bucket, Key }) =>
      client
        .send(new sdk.CompleteMultipartUploadCommand({ Bucket, Key, UploadId, MultipartUpload: { Parts } }))
        .catch(async (error: Error) => {
          // The answer to the first try was lost.
          const entry = error.name === 'NoSuchUpload' ? await stat(this.#url) : undefined;
          const isOurs =
            entry?.size === size && entry.version.endsWith(`-${Parts.length}"`) && (await stat(this.#note));
          if (!isOurs) throw error;
        }),
    );
    await removeOne(this.#note);
  }

  /** If this fails too, the note stays. */
  async abort(): Promise<void> {
    await Promise.allSettled([this.#started, ...this.#parts]);
    await abortUploadsOf(this.#url, { id: await this.#started.catch(() => undefined) });
    await removeOne(this.#note);
  }
}

const abortUploadsOf = (url: string, { id, except }: { id?: string; except?: string } = {}): Promise<void> =>
  withObject('write', url, async ({ client, Bucket, Key }) => {
    const { Uploads = [] } = id
      ? { Uploads: [{ Key, UploadId: id }] }
      : await client.send(new sdk.ListMultipartUploadsCommand({ Bucket, Prefix: Key }));
    for (const { UploadId } of Uploads.filter((upload) => upload.Key === Key && upload.UploadId !== except)) {
      await client.send(new sdk.AbortMultipartUploadCommand({ Bucket, Key, UploadId })).catch((error: unknown) => {
        if (statusOf(error) !== 404) throw error;
      });
    }
  });

/** Ends the uploads that a run left open. Their parts are billed until that is done. */
export async function abortUploads(staging: string): Promise<void> {
  for (const { path } of await listAll(staging)) {
    const url = path.startsWith(UPLOAD_NOTE) ? (await readBytes(join(staging, path)))?.toString() : undefined;
    if (url) await abortUploadsOf(url);
  }
}

/** An object appears whole or not at all, so it needs no other name meanwhile. A small one takes a single request. */
export class ObjectSink implements Sink {
  readonly path: string;
  size = 0;
  readonly #url: string;
  readonly #staging: string;
  #pieces: Uint8Array[] = [];
  #held = 0;
  #upload?: Upload;

  /** `url` is where it goes, and `path` what it is called. */
  constructor(url: string, staging: string, path = url) {
    this.path = path;
    this.#url = url;
    this.#staging = staging;
  }

  async write(pieces: readonly Uint8Array[]): Promise<void> {
    for (const piece of pieces) {
      // Parts of one size, which some stores insist on.
      for (let at = 0; at < piece.length; ) {
        const room = (this.#upload?.partBytes ?? FIRST_PART_BYTES) - this.#held;
        const taken = joinBytes([piece.subarray(at, at + room)]);
        this.#pieces.push(taken);
        this.#held += taken.length;
        this.size += taken.length;
        at += taken.length;
        if (taken.length === room) await this.#sendPart();
      }
    }
  }

  finish = (): Promise<void> => this.#flush();

  async #flush(): Promise<void> {
    if (this.#upload && this.#held > 0) await this.#sendPart();
    await this.#upload?.sent();
  }

  async commit(): Promise<void> {
    await this.#flush();
    await (this.#upload ? this.#upload.complete(this.size) : put(this.#url, this.#take()));
    this.#upload = undefined;
  }

  async discard(): Promise<void> {
    this.#pieces = [];
    await this.#upload?.abort().catch(() => {});
    this.#upload = undefined;
  }

  #take(): Buffer {
    const bytes = joinBytes(this.#pieces);
    this.#pieces.splice(0).forEach(free);
    this.#held = 0;
    return bytes;
  }

  #sendPart(): Promise<void> {
    const bytes = this.#take();
    this.#upload ??= new Upload(this.#url, this.#staging);
    return this.#upload.add(async ({ client, Bucket, Key }, part) => {
      const { ETag } = await sendBody(Bucket, bytes, (body) =>
        client.send(new sdk.UploadPartCommand({ Bucket, Key, ...body, ...part })),
      );
      free(bytes);
      return ETag;
    });
  }
}

/** Copies inside the store. The source stays. */
export async function copy(from: string, to: string, size: number, staging: string): Promise<void> {
  const source = await locate(from);
  const CopySource = `${source.Bucket}/${source.Key.split('/').map(encodeURIComponent).join('/')}`;
  if (size <= MAX_COPY || source.isGoogle)
    return withObject(
      'write',
      to,
      async ({ client, Bucket, Key }) =>
        void (await client.send(new sdk.CopyObjectCommand({ Bucket, Key, CopySource }))),
    );
  const upload = new Upload(to, staging);
  try {
    for (let at = 0; at < size; at += MAX_COPY) {
      const CopySourceRange = `bytes=${at}-${Math.min(size, at + MAX_COPY) - 1}`;
      await upload.add(
        async ({ client, Bucket, Key }, part) =>
          (await client.send(new sdk.UploadPartCopyCommand({ Bucket, Key, CopySource, CopySourceRange, ...part })))
            .CopyPartResult?.ETag,
      );
    }
    await upload.complete(size);
  } catch (error) {
    await upload.abort().catch(() => {});
    throw error;
  }
}
