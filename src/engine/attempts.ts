/** What has become of an input that has no stored answer, in a provider's batch. */
export type Attempt =
  | { state: 'submitted' }
  | { state: 'failed'; error: string; isRetryable: boolean }
  /** It is to be sent again. `errors` counts the provider's own, and `feedback` is that of a `MisfitError`. */
  | { state: 'again'; errors: number; feedback?: string };

export interface Attempts {
  /** One for each key. */
  lookUp(keys: string[]): Promise<Array<Attempt | undefined>>;
}
