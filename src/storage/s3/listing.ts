// A folder is a prefix that ends in a slash, and exists while some key starts with it.
import { mapAll } from '../../common/concurrent.js';
import { withoutLastSlash } from '../paths.js';
import type { Entry, ListedFile } from '../store.js';
import { type ObjectLocation, sdk, withObject } from './client.js';
import { isMissing, statusOf } from './errors.js';

export const prefixOf = (key: string): string => key.replace(/([^/])\/*$/, '$1/');

async function* pagesOf({ client, Bucket, Key }: ObjectLocation, options: { Delimiter?: '/'; Prefix?: string }) {
  for await (const page of sdk.paginateListObjectsV2({ client }, { Bucket, Prefix: prefixOf(Key), ...options }))
    yield page;
}

export const stat = (url: string): Promise<Entry | undefined> =>
  withObject('read', url, async ({ client, Bucket, Key }) => {
    let denied: unknown;
    try {
      const head = /[^/]$/.test(Key) ? await client.send(new sdk.HeadObjectCommand({ Bucket, Key })) : undefined;
      if (head)
        return {
          kind: 'file',
          size: head.ContentLength ?? 0,
          modifiedAt: Number(head.LastModified),
          version: head.ETag ?? '',
        };
    } catch (error) {
      // A policy for `folder/*` denies the key `folder`. A listing also says more of wrong credentials.
      if (statusOf(error) === 403 || statusOf(error) === 400) denied = error;
      else if (!isMissing(error)) throw error;
    }
    const { Contents = [] } = await client.send(
      new sdk.ListObjectsV2Command({ Bucket, Prefix: prefixOf(Key), MaxKeys: 1 }),
    );
    if (Contents.length > 0 || Key === '') return { kind: 'folder', size: 0, modifiedAt: 0, version: '' };
    if (!denied) return undefined;
    const exact = await client
      .send(new sdk.ListObjectsV2Command({ Bucket, Prefix: Key, MaxKeys: 1 }))
      .catch(() => undefined);
    if (exact?.Contents?.[0]?.Key === Key) throw denied;
    return undefined;
  });

export const list = (url: string): Promise<string[]> =>
  withObject('list', url, async (object) => {
    const names = new Set<string>();
    for await (const { Contents = [], CommonPrefixes = [] } of pagesOf(object, { Delimiter: '/' })) {
      for (const key of [...Contents.map(({ Key }) => Key), ...CommonPrefixes.map(({ Prefix }) => Prefix)])
        names.add((key ?? '').slice(prefixOf(object.Key).length).replace(/\/$/, ''));
    }
    return [...names].filter(Boolean);
  });

/** With the empty objects that consoles make to stand for folders, whose paths end in a slash. */
const listKeys = (url: string, prefix = ''): Promise<ListedFile[]> =>
  withObject('list', url, async (object) => {
    const files: ListedFile[] = [];
    for await (const { Contents = [] } of pagesOf(object, { Prefix: prefixOf(object.Key) + prefix })) {
      for (const { Key = '', Size = 0, LastModified, ETag = '' } of Contents)
        files.push({
          path: Key.slice(prefixOf(object.Key).length),
          size: Size,
          modifiedAt: Number(LastModified),
          version: ETag,
        });
    }
    return files;
  });

export const listAll = async (url: string, prefix?: string): Promise<ListedFile[]> =>
  (await listKeys(url, prefix)).filter(({ path }) => /[^/]$/.test(path));

export const removeOne = (url: string): Promise<void> =>
  withObject('remove', url, async ({ client, Bucket, Key }) => {
    await client.send(new sdk.DeleteObjectCommand({ Bucket, Key })).catch((error: unknown) => {
      if (!isMissing(error)) throw error;
    });
  });

/** One by one, since Google's endpoint deletes no batches. */
export async function remove(url: string): Promise<void> {
  const inside = (await listKeys(url)).map(({ path }) => `${withoutLastSlash(url)}/${path}`);
  await mapAll(inside, removeOne);
  // In a bucket that keeps versions, deleting what is not there would leave a marker.
  if (inside.length === 0 && (await stat(url))?.kind === 'file') await removeOne(url);
}
