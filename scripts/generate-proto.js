// Writes src/seaweed/generated/*.ts from proto/*.proto, on protobufjs's parser, Reader and Writer.
// protobufjs's own generator types every field as optional and gives 64-bit ones as `number | Long`;
// log positions need bigint, and extended attributes need a Map, because any name is a valid key.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import protobuf from 'protobufjs';

const WIRE_TYPES = { string: 2, bytes: 2, message: 2, fixed32: 5 };
const SCALARS = {
  string: { type: 'string', zero: "''" },
  bytes: { type: 'Uint8Array', zero: 'NO_BYTES' },
  bool: { type: 'boolean', zero: 'false' },
  int32: { type: 'number', zero: '0' },
  uint32: { type: 'number', zero: '0' },
  fixed32: { type: 'number', zero: '0' },
};

export function generateProto(protoFolder, outputFolder) {
  mkdirSync(outputFolder, { recursive: true });
  for (const file of readdirSync(protoFolder)) {
    const root = protobuf.loadSync(`${protoFolder}/${file}`).resolveAll();
    const parts = [
      `// Generated from proto/${file} by the build. Do not edit.`,
      `import * as wire from '../wire.js';`,
      `const { NO_BYTES } = wire;`,
      ...definitions(root),
    ];
    const [path, text] = [`${outputFolder}/${file.replace('.proto', '.ts')}`, parts.join('\n') + '\n'];
    // The linter may be reading it.
    if (!existsSync(path) || readFileSync(path, 'utf8') !== text) writeFileSync(path, text);
  }
}

function* definitions(namespace) {
  // Services come last, because they refer to the messages.
  const isService = (item) => item instanceof protobuf.Service;
  for (const item of namespace.nestedArray.toSorted((a, b) => isService(a) - isService(b))) {
    if (item instanceof protobuf.Type) yield message(item);
    if (item instanceof protobuf.Enum) yield `export const ${nameOf(item)} = ${JSON.stringify(item.values)} as const;`;
    if (isService(item)) yield service(item);
    else if (item.nestedArray) yield* definitions(item);
  }
}

function nameOf(item) {
  return (item.parent instanceof protobuf.Type ? nameOf(item.parent) : '') + item.name;
}

function service(item) {
  const methods = item.methodsArray.map(
    ({ name, requestType, responseType }) =>
      `  ${name}: { path: '/${item.fullName.slice(1)}/${name}', request: ${requestType}, response: ${responseType} },`,
  );
  return `export const ${item.name} = {\n${methods.join('\n')}\n} as const;`;
}

// How one value of a field is typed, read and written.
function valueOf(field) {
  if (field.resolvedType instanceof protobuf.Type) {
    const type = nameOf(field.resolvedType);
    return {
      type,
      zero: 'undefined',
      wireType: WIRE_TYPES.message,
      read: `${type}.read(reader, reader.uint32() + reader.pos)`,
      write: (value) => `${type}.write(${value}, writer.fork()); writer.ldelim();`,
    };
  }
  if (field.long) {
    const isNumber = field.options?.jstype === 'JS_NUMBER';
    return {
      type: isNumber ? 'number' : 'bigint',
      zero: isNumber ? '0' : '0n',
      wireType: 0,
      read: isNumber ? 'wire.readNumber(reader)' : `wire.readBigint(reader, ${field.type === 'int64'})`,
      write: (value) => (isNumber ? `wire.writeNumber(writer, ${value});` : `wire.writeBigint(writer, ${value});`),
    };
  }
  const kind = field.resolvedType ? 'int32' : field.type;
  return {
    ...SCALARS[kind],
    wireType: WIRE_TYPES[kind] ?? 0,
    read: `reader.${kind}()`,
    write: (value) => `writer.${kind}(${value});`,
  };
}

// The declaration, default, read case and write statement of a field.
function codeOf(field) {
  const value = valueOf(field);
  const self = `message.${field.name}`;
  const tag = (field.id << 3) | value.wireType;
  const blockTag = (field.id << 3) | 2;
  if (field.map) {
    const empty = value.zero === 'undefined' ? `${value.type}.create()` : value.zero;
    return {
      type: `Map<string, ${value.type}>`,
      zero: 'new Map()',
      read: `case ${blockTag}: wire.readPair(reader, ${self}, ${empty}, () => ${value.read}); break;`,
      write: `for (const [key, item] of ${self}) { writer.uint32(${blockTag}).fork().uint32(10).string(key).uint32(18); ${value.write('item')} writer.ldelim(); }`,
    };
  }
  if (field.repeated) {
    const push = `${self} = wire.appended(${self}, ${value.read});`;
    const packed = `case ${blockTag}: for (const stop = reader.uint32() + reader.pos; reader.pos < stop; ) ${push} break;`;
    return {
      type: `${value.type}[]`,
      zero: '[]',
      read: `case ${tag}: ${push} break; ${tag === blockTag ? '' : packed}`,
      write: `for (const item of ${self}) { writer.uint32(${tag}); ${value.write('item')} }`,
    };
  }
  const isSet = value.type === 'Uint8Array' ? `${self}.length > 0` : `${self} !== ${value.zero}`;
  return {
    type: value.zero === 'undefined' ? `${value.type} | undefined` : value.type,
    zero: value.zero,
    read: `case ${tag}: ${self} = ${value.read}; break;`,
    write: `if (${isSet}) { writer.uint32(${tag}); ${value.write(self)} }`,
  };
}

function message(type) {
  const name = nameOf(type);
  const fields = type.fieldsArray.map((field) => ({ name: field.name, ...codeOf(field) }));
  const lines = (indent, format) => fields.map((field) => indent + format(field)).join('\n');
  return `export interface ${name} extends wire.Message {
${lines('  ', (field) => `${field.name}: ${field.type};`)}
}
export const ${name}: wire.Codec<${name}> = /* @__PURE__ */ wire.codec<${name}>({
  create: (fields) => ({
${lines('    ', (field) => `${field.name}: fields?.${field.name} ?? ${field.zero},`)}
    unknownFields: fields?.unknownFields,
  }),
  read(reader, end) {
    const message: ${name} = {
${lines('      ', (field) => `${field.name}: ${field.zero},`)}
      unknownFields: undefined,
    };
    while (reader.pos < end) {
      const start = reader.pos;
      const tag = reader.uint32();
      switch (tag) {
${lines('        ', (field) => field.read)}
        default: wire.keepUnknown(message, reader, start, tag);
      }
    }
    wire.checkEnd(reader, end);
    return message;
  },
  write(message, writer) {
${lines('    ', (field) => field.write)}
    if (message.unknownFields) for (const field of message.unknownFields) writer.raw(field);
  },
});`;
}
