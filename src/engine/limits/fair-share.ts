import { sum } from '../../common/collections.js';

export interface Claim {
  /** The share of the whole that it could use. */
  demand: number;
  weight: number;
}

/** Weighted max-min fairness: each gets what it asks for, up to its part of what the more modest ones leave. */
export function fairShare(own: Claim, others: readonly Claim[]): number {
  const claims = [own, ...others].sort((a, b) => a.demand / a.weight - b.demand / b.weight);
  let [left, weights] = [1, sum(claims, ({ weight }) => weight)];
  for (const { demand, weight } of claims) {
    if (demand >= (left * weight) / weights) return Math.min(own.demand, (left * own.weight) / weights);
    left -= demand;
    weights -= weight;
  }
  return own.demand + left / claims.length;
}
