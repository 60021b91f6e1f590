// The native runtime that bucketline downloads, and where it is kept.
import { join } from 'node:path';
import { cacheHome } from '../../../../common/cache-home.js';

export const NATIVE_VERSION = '1.31.1';
export const DOWNLOAD_MEGABYTES = 115;

/** The SHA-256 of each package's tarball. */
export const CHECKSUMS: Readonly<Record<string, string>> = {
  'onnxruntime-node': 'd7a3de2b1bba92614abc74af909cc0ba4f4dd5347735418794edeb58cfef2d22',
  'onnxruntime-common': '967acac0c2a22122461e526aeda07305da7289d94f276920d8a6919483f07bfc',
};

const PLATFORMS = ['darwin-arm64', 'linux-arm64', 'linux-x64', 'win32-arm64', 'win32-x64'];
const MIN_GLIBC = '2.28';

const platform = `${process.platform}-${process.arch}`;

/** It holds a node_modules folder, and exists only when that is whole. */
export const nativeFolder = (): string =>
  join(cacheHome(), 'bucketline', 'runtimes', `onnxruntime-${NATIVE_VERSION}-${platform}`);

/** Why the packages have no build for this machine, if they have none. */
export function whyUnsupported(): string | undefined {
  if (!PLATFORMS.includes(platform)) return `it has no build for ${platform}`;
  if (process.platform !== 'linux') return undefined;
  // Otherwise the report looks up the name of every open socket's peer.
  const report = process.report as NodeJS.ProcessReport & { excludeNetwork?: boolean };
  const { excludeNetwork = false } = report;
  report.excludeNetwork = true;
  const { header } = report.getReport() as { header: { glibcVersionRuntime?: string } };
  report.excludeNetwork = excludeNetwork;
  const isOld = (header.glibcVersionRuntime ?? '0').localeCompare(MIN_GLIBC, 'en', { numeric: true }) < 0;
  return isOld ? `it needs glibc ${MIN_GLIBC} or later` : undefined;
}
