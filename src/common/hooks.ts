/**
 * Where a command stands. `done` and `total` count bytes in the `download` phase and rows in the others. A `total` of 0
 * is not known.
 */
export interface Progress {
  phase: 'download' | 'read' | 'sort' | 'chunk' | 'bucketize' | 'count' | 'enrich' | 'merge' | 'search';
  done: number;
  total: number;
  /** What is being downloaded or read. */
  subject?: string;
  failed?: number;
  /** US dollars so far, when a price is known. */
  cost?: number;
  /** What holds the run up, such as `the rate limit`. */
  waitingFor?: string;
  /** Set while requests are being retried. */
  lastError?: string;
}

/** How a caller watches and stops a command. The library itself prints nothing. */
export interface Hooks {
  /** Stops the command. Answers already received are kept. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
  /** A problem that did not stop the command. */
  onWarning?: (message: string) => void;
  /** Something worth knowing that is not a problem. */
  onNote?: (message: string) => void;
}
