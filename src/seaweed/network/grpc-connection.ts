// One connection to a gRPC port. A connection never reconnects, so what was learnt of its server stays true.
import { status } from '@grpc/grpc-js';

export const CONNECT_TIMEOUT_MS = 5000;
export const LARGEST_MESSAGE_BYTES = 2 ** 30;
/** Allows 200 MB/s at a round trip of 40 ms. Also the most memory that an unread stream takes. */
export const WINDOW_BYTES = 8 * 2 ** 20;

/** How a call ended. */
export interface CallStatus {
  readonly code: status;
  readonly details: string;
}

export interface CallListener {
  onMessage(bytes: Buffer): void;
  /** Called once, after the last message. Not called after `cancel`. */
  onEnd(outcome: CallStatus): void;
}

export interface Call {
  write(message: Buffer): void;
  /** Sends the last message. */
  end(message: Buffer): void;
  cancel(): void;
}

export abstract class GrpcConnection {
  /** Whether the connection takes new calls. */
  isOpen = true;
  isClosed = false;
  /** What broke the connection, if that is known. */
  error: unknown;
  #calls = 0;

  abstract start(path: string, listener: CallListener): Call;

  /** A unary call. Rejects with a CallStatus. */
  ask(path: string, message: Buffer, timeoutMs: number): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      let answer: Buffer | undefined;
      const call = this.start(path, {
        onMessage: (bytes) => (answer = bytes),
        onEnd(outcome) {
          clearTimeout(timer);
          if (outcome.code !== status.OK) reject(outcome);
          else if (answer) resolve(answer);
          else reject({ code: status.INTERNAL, details: 'it ended a call with no answer' });
        },
      });
      const timer = setTimeout(() => {
        call.cancel();
        reject({ code: status.DEADLINE_EXCEEDED, details: '' });
      }, timeoutMs);
      call.end(message);
    });
  }

  /** Takes no more calls, and closes once those under way have ended. */
  retire(): void {
    this.isOpen = false;
    if (this.#calls === 0) this.close();
  }

  /** Fails the calls under way, and leaves no socket or timer behind. */
  close(): void {
    if (this.isClosed) return;
    [this.isOpen, this.isClosed] = [false, true];
    this.destroy();
  }

  /** Must destroy sockets in a later turn of the event loop: Node can crash if one is destroyed inside its own read. */
  protected abstract destroy(): void;

  /** Counts a call as under way until the returned function is called. That function returns true only once. */
  protected beginCall(): () => boolean {
    let isUnderWay = true;
    this.#calls++;
    return () => {
      if (!isUnderWay) return false;
      isUnderWay = false;
      if (--this.#calls === 0 && !this.isOpen) this.close();
      return true;
    };
  }
}
