// Asks a running server for its own protocol definitions.
import { once } from 'node:events';
import { Client, credentials } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import descriptor from 'protobufjs/ext/descriptor.js';

const METHOD = '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo';
const { root: messages } = protobuf.parse(`
  syntax = "proto3";
  message Question { string symbol = 4; }
  message Answer { Files files = 4; }
  message Files { repeated bytes file = 1; }
`);

export async function reflect(grpcAddress: string, service: string): Promise<protobuf.Root> {
  const client = new Client(grpcAddress, credentials.createInsecure());
  try {
    const call = client.makeBidiStreamRequest(
      METHOD,
      (question) => Buffer.from(messages.lookupType('Question').encode(question).finish()),
      (bytes) => messages.lookupType('Answer').decode(bytes),
      { deadline: Date.now() + 60_000 },
    );
    call.write({ symbol: service });
    call.end();
    const [[answer]] = await Promise.all([once(call, 'data'), once(call, 'end')]);
    const file = answer.files.file.map((bytes) => descriptor.FileDescriptorProto.decode(bytes));
    return protobuf.Root.fromDescriptor({ file }).resolveAll();
  } finally {
    client.close();
  }
}
