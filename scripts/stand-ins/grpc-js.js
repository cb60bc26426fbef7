// Stands for @grpc/grpc-js in the built program. Its own index loads a server and load balancers that are never used.
// First, as in that index: its modules import one another in a circle.
import '@grpc/grpc-js/build/src/channel.js';
import { setup } from '@grpc/grpc-js/build/src/load-balancer-pick-first.js';
import { statusOrFromValue } from '@grpc/grpc-js/build/src/call-interface.js';
import { registerResolver } from '@grpc/grpc-js/build/src/resolver.js';

export { ChannelCredentials } from '@grpc/grpc-js/build/src/channel-credentials.js';
export { Client } from '@grpc/grpc-js/build/src/client.js';
export { ConnectivityState as connectivityState } from '@grpc/grpc-js/build/src/connectivity-state.js';
export { Status as status } from '@grpc/grpc-js/build/src/constants.js';
export { Metadata } from '@grpc/grpc-js/build/src/metadata.js';
export const experimental = { registerResolver, statusOrFromValue };

setup();
