export { checkCommand, type PackedJob, packCommand } from './job.js';
export { DRIVER } from './runtime.js';
