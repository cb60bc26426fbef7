// A port whose packets are dropped, as Linux does while a listener's queue is full. Behind it is a gRPC server.
import { once } from 'node:events';
import { connect } from 'node:net';
import { Child } from './child.js';
import { BIND_HOST } from './relay.js';

const SERVER = `
  const server = require('node:http2').createServer();
  server.on('stream', (stream) => {
    stream.on('error', () => {}).on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
    stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.pipe(stream);
  });
  server.listen({ host: '${BIND_HOST}', port: 0, backlog: 1 }, () => console.log(server.address().port));`;

/** After `open`, the next packet that a waiting client sends again gets through, and each message is given back. */
export async function stalledPort() {
  const child = new Child(process.execPath, ['-e', SERVER]);
  await child.waitForOutput('\n', { intervalMs: 10 });
  const port = Number(child.stdout);
  child.signal('SIGSTOP');
  const queued = [0, 1].map(() => connect(port, BIND_HOST).on('error', () => {}));
  await Promise.all(queued.map((socket) => once(socket, 'connect')));
  return {
    port,
    open: () => child.signal('SIGCONT'),
    async [Symbol.asyncDispose]() {
      for (const socket of queued) socket.destroy();
      await child.stop('SIGKILL');
    },
  };
}
