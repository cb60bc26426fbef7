import { join } from 'node:path';
import protobuf from 'protobufjs';
import { describe, expect, test } from 'vitest';
import { GRPC_OFFSET } from '../support/ports.js';
import { pb, PROJECT_ROOT, useClusters } from '../support/index.js';
import { reflect } from './reflection.js';

const [cluster] = useClusters({});
const serverDefinitions = (server, service) => reflect(`${server.host}:${server.port + GRPC_OFFSET}`, service);

describe('proto/ agrees with the reflection of a real server', () => {
  test.for([
    { file: 'filer.proto', service: 'filer_pb.SeaweedFiler', role: 'filer' },
    { file: 'master.proto', service: 'master_pb.Seaweed', role: 'master' },
  ])('$file', async ({ file, service, role }) => {
    const ours = facts(protobuf.loadSync(join(PROJECT_ROOT, 'proto', file)).resolveAll());
    const theirs = facts(await serverDefinitions(cluster[role], service));

    expect(ours.length).toBeGreaterThan(5);
    expect(ours.filter((fact) => !theirs.includes(fact))).toEqual([]);
  });
});

describe('the generated code', () => {
  test("reads and writes every field of the server's Entry as protobufjs does", async () => {
    const Entry = (await serverDefinitions(cluster.filer, 'filer_pb.SeaweedFiler')).lookupType('filer_pb.Entry');
    const sent = Entry.encode(Entry.fromObject(filled(Entry))).finish();

    const returned = pb.Entry.encode(pb.Entry.decode(sent));

    const plain = (bytes) => Entry.toObject(Entry.decode(bytes), { longs: String });
    expect(Object.keys(plain(sent))).toHaveLength(Entry.fieldsArray.length);
    expect(plain(returned)).toEqual(plain(sent));
  });

  test('keeps the fields of a later release, at every depth, when a known one is changed', () => {
    const { root } = protobuf.parse(`
      syntax = "proto3";
      message Entry { string name = 1; repeated Chunk chunks = 3; Attributes attributes = 4; repeated string notes = 90; }
      message Chunk { string file_id = 1; fixed64 stamp = 91; Attributes nested = 92; }
      message Attributes { uint32 uid = 4; sint64 offset = 93; float weight = 94; }
    `);
    const LaterEntry = root.lookupType('Entry');
    const later = (fileId) => ({
      name: 'file',
      notes: ['one', 'two'],
      attributes: { uid: 7, offset: '-9007199254740993', weight: 0.5 },
      chunks: [{ fileId, stamp: '18446744073709551615', nested: { uid: 8 } }],
    });

    const entry = pb.Entry.decode(LaterEntry.encode(LaterEntry.fromObject(later('1,01aa'))).finish());
    entry.chunks[0].fileId = '2,02bb';

    expect(LaterEntry.toObject(LaterEntry.decode(pb.Entry.encode(entry)), { longs: String })).toEqual(later('2,02bb'));
  });
});

/** One line for each field, enum value and method, with all that matters on the wire. */
function facts(item): string[] {
  if (item instanceof protobuf.Enum) {
    return Object.entries(item.values).map(([name, value]) => `${item.fullName}.${name} = ${value}`);
  }
  const methods = (item.methodsArray ?? []).map(
    (method) =>
      `${method.fullName}(${method.requestStream ? 'stream ' : ''}${method.resolvedRequestType.fullName})` +
      ` returns ${method.responseStream ? 'stream ' : ''}${method.resolvedResponseType.fullName}`,
  );
  const fields = (item.fieldsArray ?? []).map(
    (field) => `${item.fullName}.${protobuf.util.camelCase(field.name)} = ${field.id}: ${typeOf(field)}`,
  );
  return [...methods, ...fields, ...(item.nestedArray ?? []).flatMap(facts)];
}

function typeOf(field): string {
  const type = field.resolvedType?.fullName ?? field.type;
  if (field.map) return `map<${field.keyType}, ${type}>`;
  return field.repeated ? `repeated ${type}` : type;
}

/** A message in which every field is set, each to a value of its own. */
function filled(type): object {
  const valueOf = (field) => {
    if (field.resolvedType instanceof protobuf.Type) return filled(field.resolvedType);
    if (field.resolvedType) return 1;
    const text = `value of ${field.name}`;
    return { string: text, bytes: Buffer.from(text), bool: true }[field.type] ?? field.id + (field.long ? 2 ** 40 : 0);
  };
  const shaped = (field) => (field.map ? { key: valueOf(field) } : field.repeated ? [valueOf(field)] : valueOf(field));
  return Object.fromEntries(type.fieldsArray.map((field) => [field.name, shaped(field)]));
}
