// List prices, from the list that the Pydantic project maintains. It is a megabyte, and is read only for a model that costs money.

import { createRequire } from 'node:module';
import type * as PriceList from '@pydantic/genai-prices';
import type { Price, TokenPrices } from '../engine/plugin.js';

/** Models that the list lacks. docs/providers.md has the source. */
const UNLISTED: Record<string, Price> = {
  'cohere:embed-english-v3.0': { input: 0.1 },
  'cohere:embed-multilingual-v3.0': { input: 0.1 },
};

export interface PriceQuery {
  /** The provider's id in the list. */
  providerId: string;
  /** The list may know a compatible service by its address. */
  baseUrl: string;
  model: string;
  /** Such as `flex` or `priority`. */
  serviceTier?: string;
  /** The prompt cache is written for an hour, which costs more than the usual five minutes. */
  cachesForAnHour?: boolean;
}

/** For direct requests, and through the provider's batch API. */
export interface Prices {
  direct: Price;
  batch: Price;
}

function loadList(): typeof PriceList {
  const require = createRequire(import.meta.url);
  const list = require('@pydantic/genai-prices');
  // So that its memory can be collected.
  delete require.cache[require.resolve('@pydantic/genai-prices')];
  return list;
}

function toPrice(listed: PriceList.ModelPrice, { cachesForAnHour }: PriceQuery): Price {
  const at = (tokens: number): TokenPrices => {
    const read = (key: string): number | undefined => {
      const price = listed[`${key}_mtok`];
      return typeof price === 'object'
        ? (price.tiers.findLast(({ start }) => start <= tokens)?.price ?? price.base)
        : price;
    };
    return {
      input: read('input') ?? 0,
      output: read('output'),
      cacheRead: read('cache_read'),
      cacheWrite: (cachesForAnHour ? read('cache_write_1h') : undefined) ?? read('cache_write'),
      image: read('input_image'),
      audio: read('input_audio'),
      reasoning: read('output_reasoning'),
    };
  };
  const starts = Object.values(listed).flatMap((price) => (typeof price === 'object' ? price.tiers : []));
  const tiers = [...new Set(starts.map(({ start }) => start))].sort((a, b) => a - b);
  return { ...at(0), ...(tiers.length > 0 && { tiers: tiers.map((above) => ({ above, ...at(above) })) }) };
}

function halve<T extends TokenPrices>(price: T): T {
  const half = (each: number | undefined): number | undefined => each && each / 2;
  // Where the two discounts add up, the list says so.
  const cacheRead = price.cacheRead && Math.min(price.cacheRead, price.input / 2);
  const { input, output, cacheWrite, image, audio, reasoning } = price;
  return {
    ...price,
    cacheRead,
    input: input / 2,
    output: half(output),
    cacheWrite: half(cacheWrite),
    image: half(image),
    audio: half(audio),
    reasoning: half(reasoning),
  };
}

/** Every batch API that bucketline speaks takes half. */
export const withBatchDiscount = (direct: Price): Prices => ({
  direct,
  batch: { ...halve(direct), tiers: direct.tiers?.map(halve) },
});

export function findListPrices(query: PriceQuery): Prices | undefined {
  const { model, serviceTier } = query;
  const { calcPrice, findProvider } = loadList();
  const providerId = findProvider({ providerApiUrl: query.baseUrl })?.id ?? query.providerId;
  const find = (priceContext?: PriceList.PriceContext): PriceList.PriceCalculationResult =>
    calcPrice({}, model.replace(/^models\//, ''), { providerId, priceContext });
  const standard = find();
  const unlisted = UNLISTED[`${providerId}:${model}`];
  if (standard?.model_price.input_mtok === undefined) return unlisted && withBatchDiscount(unlisted);

  const priceWith = (priceContext?: PriceList.PriceContext): Price =>
    toPrice((find(priceContext) ?? standard).model_price, query);
  // For a tier or a batch of which it knows nothing, the list gives the standard price.
  const usual = priceWith();
  const direct = serviceTier ? priceWith({ service_tier: serviceTier }) : usual;
  const batch = priceWith({ processing: 'batch' });
  if (/priority|fast/i.test(serviceTier ?? '') && direct.input <= usual.input) return undefined;
  return { direct, batch: batch.input < usual.input ? batch : withBatchDiscount(usual).batch };
}
