// Writers keep JSON documents in the footer, and a copy in the Arrow schema. One that is still true keeps its bytes.

import { canonicalJson } from '../../common/canonical-json.js';
import { getOrInsert } from '../../common/collections.js';
import { tryOr } from '../../common/errors.js';
import { parseJson, toJson } from '../../common/json.js';
import { bytesAsText } from '../../common/text.js';
import type { TableSchema } from '../../table/columns.js';

// biome-ignore lint/suspicious/noExplicitAny: other programs' JSON, of which only a few fields are known here
export type Document = any;

export function textAt({ metadata, arrowMetadata }: TableSchema, key: string): string | undefined {
  const stored = metadata.get(key);
  return stored ? bytesAsText(stored) : arrowMetadata?.get(key);
}

const parsed = new WeakMap<TableSchema, Map<string, Document>>();

/** It must not be changed. Text that is not JSON counts as no document. */
export function documentAt(schema: TableSchema, key: string): Document {
  const documents = getOrInsert(parsed, schema, () => new Map());
  return getOrInsert(documents, key, () => tryOr(() => parseJson(textAt(schema, key) ?? 'null') ?? undefined));
}

export function withText(schema: TableSchema, key: string, text: string | undefined): TableSchema {
  const metadata = new Map(schema.metadata);
  const arrowMetadata = schema.arrowMetadata && new Map(schema.arrowMetadata);
  if (text === undefined) {
    metadata.delete(key);
    arrowMetadata?.delete(key);
  } else {
    metadata.set(key, Buffer.from(text));
    arrowMetadata?.set(key, text);
  }
  return { ...schema, metadata, arrowMetadata };
}

/**
 * `change` gives the new document, or undefined to remove it. It starts from `fallback` if there is none. A document
 * of a shape that makes it throw is left alone.
 */
export function withDocument(
  schema: TableSchema,
  key: string,
  change: (document: Document) => Document,
  fallback?: Document,
): TableSchema {
  const original = documentAt(schema, key) ?? fallback;
  if (original === undefined) return schema;
  try {
    const changed = change(parseJson(toJson(original)));
    const text = changed === undefined ? undefined : toJson(changed);
    return text === toJson(original) ? schema : withText(schema, key, text);
  } catch {
    return schema;
  }
}

export const areAllEqual = (documents: readonly Document[]): boolean => new Set(documents.map(canonicalJson)).size <= 1;
