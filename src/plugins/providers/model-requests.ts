import type { Usage } from '../../engine/plugin.js';
import type { JsonResponse } from '../api/api-client.js';
import type { JsonBody } from '../api/json-body.js';

/** How a plugin asks a model and reads its answer, the same for a direct request as for a line of a batch. */
export interface ModelRequests<Input, Answer> {
  bodyFor(inputs: Input[]): JsonBody;
  /** Gives a result for each of `count` inputs, or throws for them all. It reports what was billed first. */
  read(response: JsonResponse, count: number, reportUsage: (usage: Usage) => void): Array<Answer | Error>;
}
