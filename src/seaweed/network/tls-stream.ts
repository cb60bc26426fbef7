import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';

/**
 * A TLS socket as node:http2 should be given it. On the socket itself a session ignores a write that fails. Its next
 * write then never ends, and it reads nothing meanwhile, so a cut would go unnoticed until each call's deadline.
 */
export function streamOver(socket: TLSSocket): Duplex {
  const stream = new Duplex({
    read: () => socket.resume(),
    // An error closes the socket, and is for its owner to report.
    writev: (pieces, done) => socket.write(Buffer.concat(pieces.map(({ chunk }) => chunk as Buffer)), () => done()),
    final: (done) => socket.end(() => done()),
    destroy(_error, done) {
      socket.destroy();
      done();
    },
  });
  socket.on('data', (bytes: Buffer) => stream.push(bytes) || socket.pause());
  socket.on('end', () => stream.push(null)).on('close', () => stream.destroy());
  // A session would do this to a socket.
  socket.setNoDelay();
  return stream;
}
