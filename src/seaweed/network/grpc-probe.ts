// grpc-js says little about a connection that was made and then dropped. One TLS handshake of our own
// tells a port that wants TLS, or another certificate, from one that is merely going down.
import { connect } from 'node:tls';
import type { ServerAddress } from '../endpoint.js';
import { remedyForMissing, type Access } from './access.js';
import { diagnoseTls, type Diagnosis } from './connection-faults.js';

const PROBE_TIMEOUT_MS = 2000;

/** Undefined if TLS is not what is wrong. */
export function probeTls(address: ServerAddress, access: Access, signal: AbortSignal): Promise<Diagnosis | undefined> {
  const { grpcTls } = access;
  const lacksTls: Diagnosis = {
    fault: 'denied',
    reason: `it speaks TLS; ${remedyForMissing(access, 'grpc.ca, grpc.client.cert and grpc.client.key')}`,
  };
  return new Promise((resolve) => {
    const socket = connect({
      host: address.host,
      port: address.grpcPort,
      ALPNProtocols: ['h2'],
      checkServerIdentity: () => undefined,
      // Without a CA the handshake only shows that there is TLS. Nothing is sent over it.
      ...(grpcTls ? { secureContext: grpcTls.context() } : { rejectUnauthorized: false }),
    });
    const finish = (diagnosis?: Diagnosis): void => {
      resolve(diagnosis);
      signal.removeEventListener('abort', giveUp);
      socket.destroy();
    };
    const giveUp = (): void => finish();
    signal.addEventListener('abort', giveUp);
    socket.setTimeout(PROBE_TIMEOUT_MS, giveUp).on('close', giveUp).on('data', giveUp);
    // In TLS 1.3 a server refuses the client's certificate only after the handshake.
    if (!grpcTls) socket.on('secureConnect', () => finish(lacksTls));
    socket.on('error', (error: Error) => {
      if (grpcTls) finish(diagnoseTls(error, access, 'grpc'));
      else finish(/ alert /.test(error.message) ? lacksTls : undefined);
    });
  });
}
