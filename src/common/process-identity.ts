import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { codeOf, tryOr } from './errors.js';

/** Enough to tell later whether a process is still the same one. */
export interface ProcessIdentity {
  host: string;
  /** Containers share a host name and reuse process ids, so ids are compared only within one boot and namespace. */
  space: string;
  pid: number;
  /** The kernel's start time, which tells a process from a later one with its id. */
  started?: string;
}

const tryRead = (read: () => string): string | undefined => tryOr(read)?.trim();

function kernelStatus(pid: number): { state: string; started: string } | undefined {
  const stat = tryRead(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields && { state: fields[0], started: fields[19] };
}

export function thisProcess(): ProcessIdentity {
  const boot = tryRead(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8'));
  const namespace = tryRead(() => readlinkSync('/proc/self/ns/pid'));
  const started = kernelStatus(process.pid)?.started;
  return { host: hostname(), space: `${boot ?? ''} ${namespace ?? ''}`, pid: process.pid, started };
}

/** True only when the process is known to have ended. Of one on another host nothing is known. */
export function hasEnded(other: ProcessIdentity, self: ProcessIdentity): boolean {
  if (other.host !== self.host || other.space !== self.space || !(other.pid > 0)) return false;
  const status = kernelStatus(other.pid);
  if (status && other.started) return status.started !== other.started || status.state === 'Z';
  try {
    process.kill(other.pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}
