// grpc-js sends a stream's next message only after the last has left, so each takes a turn of the event loop and
// a system call. On the wire, messages merely follow one another, so many can leave in one write.

/** A flag for compression, and the length. */
const HEADER_BYTES = 5;

/**
 * Stands for one message. grpc-js allocates room for a header and `length`, writes the header, and has the message
 * copy itself in; this fills all of that room with messages and their own headers. The version of grpc-js is
 * pinned for that reason, and a test checks what goes over the wire.
 */
export function batchOf(messages: readonly Buffer[]): Buffer {
  const bytes = messages.reduce((sum, { length }) => sum + HEADER_BYTES + length, 0);
  const batch: Pick<Buffer, 'length' | 'copy'> = {
    length: bytes - HEADER_BYTES,
    copy(frame: Buffer) {
      let offset = 0;
      for (const message of messages) {
        offset = frame.writeUInt32BE(message.length, frame.writeUInt8(0, offset));
        offset += message.copy(frame, offset);
      }
      return offset;
    },
  };
  return batch as Buffer;
}
