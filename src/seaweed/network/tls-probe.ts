// A connection that was made and then dropped says little about why. One TLS handshake of our own
// tells a port that wants TLS, or another certificate, from one that is merely going down.
import { connect } from 'node:tls';
import { EACH_ADDRESS, serverNameOf } from '../../support/connecting.js';
import { remedyForMissing, type Access } from './access.js';
import { diagnoseTls, TLS_SETTINGS, type Diagnosis } from './connection-faults.js';

const PROBE_TIMEOUT_MS = 2000;

/** Like `weed`, check the chain but not the name: a cluster's gRPC certificates rarely name its hosts. */
export const GRPC_TLS = { ALPNProtocols: ['h2'], checkServerIdentity: (): undefined => undefined };

export interface ProbedPort {
  readonly host: string;
  readonly port: number;
  readonly protocol: keyof typeof TLS_SETTINGS;
}

export function lacksTls(access: Access, protocol: ProbedPort['protocol']): Diagnosis {
  const { name, needed } = TLS_SETTINGS[protocol];
  return { fault: 'denied', reason: `it speaks ${name}; ${remedyForMissing(access, needed)}` };
}

/** Undefined if TLS does not seem to be the fault. The result is a guess: Traefik answers TLS on a plain port too. */
export function probeTls(
  { host, port, protocol }: ProbedPort,
  access: Access,
  signal: AbortSignal,
): Promise<Diagnosis | undefined> {
  const tls = protocol === 'grpc' ? access.grpcTls : access.httpTls;
  return new Promise((resolve) => {
    const socket = connect({
      host,
      port,
      ...EACH_ADDRESS,
      servername: serverNameOf(host),
      ALPNProtocols: [protocol === 'grpc' ? 'h2' : 'http/1.1'],
      checkServerIdentity: () => undefined,
      // Without a CA the handshake only shows that there is TLS. Nothing is sent over it.
      rejectUnauthorized: tls?.verifiesServer ?? false,
      ...(tls && { secureContext: tls.context() }),
    });
    const finish = (diagnosis?: Diagnosis): void => {
      resolve(diagnosis && { ...diagnosis, fault: 'unreachable', suspectsSettings: true });
      signal.removeEventListener('abort', giveUp);
      socket.destroy();
    };
    const giveUp = (): void => finish();
    signal.addEventListener('abort', giveUp);
    socket.setTimeout(PROBE_TIMEOUT_MS, giveUp).on('close', giveUp).on('data', giveUp);
    // In TLS 1.3 a server refuses the client's certificate only after the handshake. A session shows that it did not.
    if (tls) socket.on('session', () => setImmediate(giveUp));
    else socket.on('secureConnect', () => finish(lacksTls(access, protocol)));
    socket.on('error', (error: Error) => {
      if (tls) finish(diagnoseTls(error, access, protocol));
      else finish(/ alert /.test(error.message) ? lacksTls(access, protocol) : undefined);
    });
  });
}
