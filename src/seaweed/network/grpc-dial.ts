// Opens a gRPC client whose sockets can be destroyed.
import { setMaxListeners } from 'node:events';
import type { SecureContext } from 'node:tls';
import { ChannelCredentials, Client, type ChannelOptions } from '@grpc/grpc-js';
import { hostAndPort, type ServerAddress } from '../endpoint.js';
import { SCHEME, SOCKET_OPTIONS } from './grpc-internals.js';

const LARGEST_MESSAGE_BYTES = 2 ** 30;

const CHANNEL_OPTIONS: ChannelOptions = {
  'grpc.max_receive_message_length': LARGEST_MESSAGE_BYTES,
  'grpc.max_send_message_length': LARGEST_MESSAGE_BYTES,
  // 200 MB/s at a round trip of 40 ms. It is also the most that an unread stream holds in memory.
  'grpc-node.flow_control_window': 8 * 2 ** 20,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 700,
  // Servers hang up on a client that pings more often than every 20 s.
  'grpc.keepalive_time_ms': 25_000,
  'grpc.keepalive_timeout_ms': 20_000,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
};

export interface Dialled {
  readonly client: Client;
  readonly context: SecureContext | undefined;
  destroy(): void;
}

export function dial({ host, grpcPort }: ServerAddress, context: SecureContext | undefined): Dialled {
  const sockets = new AbortController();
  setMaxListeners(0, sockets.signal);
  // Like `weed`, check the chain but not the name: a cluster's gRPC certificates rarely name its hosts.
  const credentials = context
    ? ChannelCredentials.createFromSecureContext(context, { checkServerIdentity: () => undefined })
    : ChannelCredentials.createInsecure();
  const client = new Client(`${SCHEME}:${hostAndPort(host, grpcPort)}`, credentials, {
    ...CHANNEL_OPTIONS,
    // An IP address is not allowed as a TLS server name.
    ...(context && /^[\d.]+$|:/.test(host) && { 'grpc.ssl_target_name_override': 'seaweedfs' }),
    [SOCKET_OPTIONS]: { host, port: grpcPort, noDelay: true, signal: sockets.signal },
  });
  return {
    client,
    context,
    destroy() {
      client.close();
      sockets.abort();
    },
  };
}
