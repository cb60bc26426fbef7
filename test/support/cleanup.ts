// Ties child processes and temporary files to the life of this process.
import { spawn } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

let reaperInput: Socket | undefined;

/** Has a process killed, or a path removed, when this process ends. The function returned calls that off. */
export function reapOnExit(pidOrPath: number | string): () => void {
  const input = (reaperInput ??= startReaper());
  input.write(`${JSON.stringify(['add', pidOrPath])}\n`);
  return () => void input.write(`${JSON.stringify(['drop', pidOrPath])}\n`);
}

/** A new folder that is removed when this process ends. */
export function tempFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'weedsync-test-'));
  reapOnExit(folder);
  return folder;
}

function startReaper(): Socket {
  const script = fileURLToPath(new URL('reaper.js', import.meta.url));
  // Detached, so that Ctrl-C does not end it along with us.
  const reaper = spawn(process.execPath, [script], { detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
  reaper.unref();
  return (reaper.stdin as Socket).unref();
}
