// Hands out loopback ports that no other test process, of any clone, will take. A process owns a block of
// ports for as long as it listens on the block's first one, so a killed server can come back on its own ports.
import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';

export const GRPC_OFFSET = 10_000;
// With their gRPC twins, these stay below the ephemeral range, which starts at 32768.
const FIRST_PORT = 12_000;
const BLOCK_SIZE = 10;
const BLOCK_COUNT = 1000;

const owned: number[] = [];

/** A port that is free, as is the one 10,000 above it. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = owned.shift();
    if (port === undefined) await claimBlock();
    else if ((await isFree(port)) && (await isFree(port + GRPC_OFFSET))) return port;
  }
}

async function claimBlock(): Promise<void> {
  for (let attempt = 0; attempt < BLOCK_COUNT; attempt++) {
    const first = FIRST_PORT + randomInt(BLOCK_COUNT) * BLOCK_SIZE;
    const claim = await tryListen(first);
    if (!claim) continue;
    claim.unref();
    for (let port = first + 1; port < first + BLOCK_SIZE; port++) owned.push(port);
    return;
  }
  throw new Error('no block of loopback ports is free');
}

async function isFree(port: number): Promise<boolean> {
  const server = await tryListen(port);
  if (server) await new Promise((resolve) => server.close(resolve));
  return server !== undefined;
}

function tryListen(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once('error', () => resolve(undefined)).listen(port, '127.0.0.1', () => resolve(server));
  });
}
