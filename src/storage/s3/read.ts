import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { type Fetched, openRemote, readBody, withRetries } from '../remote-source.js';
import type { ByteSource } from '../store.js';
import { sdk, withObject } from './client.js';
import { isMissing, statusOf } from './errors.js';

/** The SDK retries a request, but not a body that breaks off. */
const isBrokenBody = (error: unknown): boolean =>
  (error as { $metadata?: unknown }).$metadata === undefined && !/Provider/.test((error as Error).name);

const get = (url: string, range?: string, version?: string): Promise<Fetched> =>
  withObject('read', url, ({ client, Bucket, Key }) =>
    withRetries(isBrokenBody, async () => {
      try {
        const answer = await client.send(new sdk.GetObjectCommand({ Bucket, Key, Range: range, IfMatch: version }));
        const bytes = await readBody(answer.Body as Readable, answer.ContentLength);
        return { bytes, size: Number(answer.ContentRange?.split('/')[1] ?? bytes.length), version: answer.ETag ?? '' };
      } catch (error) {
        // An empty object has no range.
        if (statusOf(error) === 416 && version === undefined) return { bytes: new Uint8Array(), size: 0, version: '' };
        throw error;
      }
    }),
  );

export const open = (url: string, knownVersion?: string): Promise<ByteSource> =>
  openRemote(url, (range, version) => get(url, range, version), knownVersion);

export const readBytes = (url: string): Promise<Buffer<ArrayBuffer> | undefined> =>
  withObject('read', url, ({ client, Bucket, Key }) =>
    withRetries(isBrokenBody, async () => {
      const { Body } = await client.send(new sdk.GetObjectCommand({ Bucket, Key }));
      return buffer(Body as Readable);
    }).catch((error: unknown) => (isMissing(error) ? undefined : Promise.reject(error))),
  );
