// All that leans on the insides of grpc-js, but for scripts/stand-ins. Its version is pinned, and each part has a
// test that an upgrade could break.
import type { Readable } from 'node:stream';
import { experimental, type ChannelOptions } from '@grpc/grpc-js';

export const SCHEME = 'weedsync';
export const SOCKET_OPTIONS = 'weedsync.socket';

/** A stream would hold 16 messages whatever their size, and there is no option for it. */
export function bufferFewMessages(call: Readable): void {
  (call as unknown as { _readableState: { highWaterMark: number } })._readableState.highWaterMark = 2;
}

/**
 * grpc-js cannot end a connection attempt, so one to an address that drops packets would keep the process alive for
 * minutes. It hands a resolver's addresses to net.connect as they are, so ours can carry an AbortSignal.
 */
class SocketOptionsResolver implements experimental.Resolver {
  #answered = false;

  constructor(
    _target: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
    private readonly options: ChannelOptions,
  ) {}

  static getDefaultAuthority(target: experimental.GrpcUri): string {
    return target.path;
  }

  updateResolution(): void {
    if (this.#answered) return;
    this.#answered = true;
    const addresses = [this.options[SOCKET_OPTIONS] as experimental.SubchannelAddress];
    process.nextTick(() => this.listener(experimental.statusOrFromValue([{ addresses }]), {}, null, ''));
  }

  destroy(): void {
    this.#answered = false;
  }
}

experimental.registerResolver(SCHEME, SocketOptionsResolver);
