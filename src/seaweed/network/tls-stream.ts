import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';

/**
 * Wraps a TLS socket for node:http2. On a bare TLS socket, a session ignores a failed write. Its next write then never
 * ends and it stops reading, so a cut would go unnoticed until each call's deadline.
 */
export function streamOver(socket: TLSSocket): Duplex {
  const stream = new Duplex({
    read: () => socket.resume(),
    // A write error closes the socket, and the socket's owner reports it.
    writev: (pieces, done) => socket.write(Buffer.concat(pieces.map(({ chunk }) => chunk as Buffer)), () => done()),
    final: (done) => socket.end(() => done()),
    destroy(_error, done) {
      socket.destroy();
      done();
    },
  });
  socket.on('data', (bytes: Buffer) => stream.push(bytes) || socket.pause());
  socket.on('end', () => stream.push(null)).on('close', () => stream.destroy());
  // A session sets this itself only on a bare socket.
  socket.setNoDelay();
  return stream;
}
