// gRPC puts five bytes before each message: whether it is compressed, and its length.
import { LARGEST_MESSAGE_BYTES } from './grpc-connection.js';

const PREFIX_BYTES = 5;
export const NOT_GRPC = 'its answer is not gRPC';

export function framed(message: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  bytes.writeUInt32BE(message.length, bytes.writeUInt8(0));
  bytes.set(message, PREFIX_BYTES);
  return bytes;
}

/** Cuts a call's bytes into messages. */
export class MessageReader {
  #pieces: Buffer[] = [];
  /** How many more bytes the pieces need before they are worth joining. */
  #lacking = 0;

  get isAtBoundary(): boolean {
    return this.#pieces.length === 0;
  }

  /** Throws at bytes that cannot be a message. */
  push(piece: Buffer, onMessage: (bytes: Buffer) => void): void {
    let bytes = piece;
    if (!this.isAtBoundary) {
      this.#pieces.push(piece);
      if ((this.#lacking -= piece.length) > 0) return;
      bytes = Buffer.concat(this.#pieces.splice(0));
    }
    for (let start = 0; start < bytes.length;) {
      const length = bytes.length - start < PREFIX_BYTES ? 0 : bytes.readUInt32BE(start + 1);
      if (bytes[start] !== 0 || length > LARGEST_MESSAGE_BYTES) throw new Error(NOT_GRPC);
      const end = start + PREFIX_BYTES + length;
      if (end > bytes.length) {
        [this.#pieces, this.#lacking] = [[bytes.subarray(start)], end - bytes.length];
        return;
      }
      onMessage(bytes.subarray(start + PREFIX_BYTES, end));
      start = end;
    }
  }
}
