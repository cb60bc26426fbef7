// Loaded into the follower. At SIGUSR2 it collects its garbage, and prints what it still holds.
import { fstatSync, readdirSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

process.on('SIGUSR2', () => {
  setFlagsFromString('--expose-gc');
  // Buffers are freed only by the second pass.
  runInNewContext('gc(); gc()');
  const descriptors = readdirSync('/dev/fd').map(Number);
  const { heapUsed, external, rss } = process.memoryUsage();
  const held = {
    descriptors: descriptors.length,
    sockets: descriptors.filter(isSocket).length,
    timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length,
    heapMiB: Math.round(heapUsed / 2 ** 20),
    buffersMiB: Math.round(external / 2 ** 20),
    residentMiB: Math.round(rss / 2 ** 20),
  };
  process.stderr.write(`holds ${JSON.stringify(held)}\n`);
});

function isSocket(descriptor) {
  try {
    return fstatSync(descriptor).isSocket();
  } catch {
    // The one that listed the folder is closed by now.
    return false;
  }
}
