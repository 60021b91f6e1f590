import { FileOutput } from './file-output.js';
import type { OutputRequest, TableOutput } from './table-output.js';

/** Refuses an output whose content would be lost. Nothing is changed. */
export const openOutput = async (request: OutputRequest): Promise<TableOutput> =>
  request.target.format === 'delta'
    ? (await import('./delta/output.js')).DeltaOutput.open(request)
    : FileOutput.open(request);
