// One connection to a gRPC port. It is never made again, so what was learnt of the server behind it stays true.
import { status } from '@grpc/grpc-js';

export const CONNECT_TIMEOUT_MS = 5000;
export const LARGEST_MESSAGE_BYTES = 2 ** 30;
/** 200 MB/s at a round trip of 40 ms. It is also the most that an unread stream holds in memory. */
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
  /** Whether it takes new calls. */
  isOpen = true;
  isClosed = false;
  /** What broke it, if that is known. */
  error: unknown;
  #calls = 0;

  abstract start(path: string, listener: CallListener): Call;

  /** A call with one message each way. It rejects with a CallStatus. */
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

  /** It must leave sockets to a later turn: Node can crash if one is destroyed from within its own read. */
  protected abstract destroy(): void;

  /** Counts a call as under way until the result is called. That gives false if it was called before. */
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
