// Builds protobuf file descriptors from the official client's runtime metadata, for descriptors.ts and for gRPC server
// reflection.

import { create, createFileRegistry, type DescFile, type FileRegistry } from '@bufbuild/protobuf'
import {
  type DescriptorProto,
  DescriptorProtoSchema,
  type EnumDescriptorProto,
  EnumDescriptorProtoSchema,
  type FieldDescriptorProto,
  FieldDescriptorProtoSchema,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  FileDescriptorSetSchema,
  FieldDescriptorProto_Label as Label,
  type ServiceDescriptorProto,
  ServiceDescriptorProtoSchema,
  FieldDescriptorProto_Type as Type,
} from '@bufbuild/protobuf/wkt'
import type { EnumInfo, FieldInfo, IMessageType } from '@protobuf-ts/runtime'
import type { ServiceInfo } from '@protobuf-ts/runtime-rpc'
import { assert } from '../../model/errors.js'

type MessageInfo = Pick<IMessageType<object>, 'typeName' | 'fields'>
type MapInfo = Extract<FieldInfo, { kind: 'map' }>
type ValueInfo = Exclude<FieldInfo, MapInfo> | MapInfo['V']
type FieldType = Pick<FieldDescriptorProto, 'type'> & { typeName?: string }

/** The contents of one .proto file. The file also defines each type that they use, unless an earlier file does. */
export interface FileOutline {
  /** The file's path. Its folders give the package name. */
  readonly name: string
  readonly services?: readonly ServiceInfo[]
  readonly messages?: readonly MessageInfo[]
  readonly enums?: readonly EnumInfo[]
}

/** The returned registry lists each file after the files that it imports. */
export function buildRegistry(imports: readonly DescFile[], outlines: readonly FileOutline[]): FileRegistry {
  const fileByType = new Map<string, string>()
  for (const { messages, enums, proto } of imports) {
    for (const { typeName } of [...messages, ...enums]) fileByType.set(typeName, proto.name)
  }
  const file = [
    ...imports.map(({ proto }) => proto),
    ...outlines.map((outline) => new FileBuilder(outline, fileByType).build()),
  ]
  return createFileRegistry(create(FileDescriptorSetSchema, { file }))
}

const lastPart = (name: string): string => name.slice(name.lastIndexOf('.') + 1)
const parentName = (name: string): string => name.slice(0, name.lastIndexOf('.'))
const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)
const pascalCase = (name: string): string => name.replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase())

/** Builds the descriptor of one file. It defines each type that it meets first, and imports the rest. */
class FileBuilder {
  private readonly messages = new Map<string, DescriptorProto>()
  private readonly enums = new Map<string, EnumDescriptorProto>()
  private readonly dependencies = new Set<string>()

  /** `fileByType` maps each type described so far to its file. This file's types are added to it. */
  constructor(
    private readonly outline: FileOutline,
    private readonly fileByType: Map<string, string>,
  ) {}

  build(): FileDescriptorProto {
    const { name, services = [], messages = [], enums = [] } = this.outline
    const file = create(FileDescriptorProtoSchema, {
      name,
      package: name.split('/').slice(0, -1).join('.'),
      syntax: 'proto3',
      service: services.map((service) => this.describeService(service)),
    })
    for (const message of messages) this.useMessage(message)
    for (const info of enums) this.useEnum(info)
    // Types are placed only now, because a nested type can be met before the message that contains it.
    for (const [typeName, message] of this.messages) {
      const siblings = this.findParent(typeName, file)?.nestedType ?? file.messageType
      siblings.push(message)
    }
    for (const [typeName, described] of this.enums) (this.findParent(typeName, file) ?? file).enumType.push(described)
    file.dependency = [...this.dependencies].sort()
    return file
  }

  private findParent(typeName: string, file: FileDescriptorProto): DescriptorProto | undefined {
    const parent = this.messages.get(parentName(typeName))
    assert(parent !== undefined || parentName(typeName) === file.package, `${typeName} belongs in ${file.name}`)
    return parent
  }

  /** Returns true if the type is new, so this file must define it. Otherwise imports its file, if that is another. */
  private claim(typeName: string): boolean {
    const fileName = this.fileByType.get(typeName)
    if (fileName === undefined) this.fileByType.set(typeName, this.outline.name)
    else if (fileName !== this.outline.name) this.dependencies.add(fileName)
    return fileName === undefined
  }

  private describeService({ typeName, methods }: ServiceInfo): ServiceDescriptorProto {
    return create(ServiceDescriptorProtoSchema, {
      name: lastPart(typeName),
      method: methods.map(({ name, I, O, clientStreaming, serverStreaming }) => ({
        name,
        inputType: this.useMessage(I),
        outputType: this.useMessage(O),
        clientStreaming,
        serverStreaming,
      })),
    })
  }

  private useMessage({ typeName, fields }: MessageInfo): string {
    if (!this.claim(typeName)) return `.${typeName}`
    const oneofs = [...new Set(fields.flatMap(({ oneof }) => oneof ?? []))]
    const message = create(DescriptorProtoSchema, {
      name: lastPart(typeName),
      oneofDecl: oneofs.map((name) => ({ name: snakeCase(name) })),
    })
    this.messages.set(typeName, message)
    message.field = fields.map((field) =>
      create(FieldDescriptorProtoSchema, {
        name: field.name,
        jsonName: field.jsonName,
        number: field.no,
        label: field.repeat || field.kind === 'map' ? Label.REPEATED : Label.OPTIONAL,
        oneofIndex: field.oneof === undefined ? undefined : oneofs.indexOf(field.oneof),
        ...(field.kind === 'map' ? this.useMapEntry(typeName, field) : this.useValue(field)),
      }),
    )
    return `.${typeName}`
  }

  private useMapEntry(owner: string, { name, K, V }: MapInfo): FieldType {
    const typeName = `${owner}.${pascalCase(name)}Entry`
    const field = [
      { name: 'key', jsonName: 'key', number: 1, label: Label.OPTIONAL, ...this.useValue({ kind: 'scalar', T: K }) },
      { name: 'value', jsonName: 'value', number: 2, label: Label.OPTIONAL, ...this.useValue(V) },
    ]
    const entry = create(DescriptorProtoSchema, { name: lastPart(typeName), field, options: { mapEntry: true } })
    this.messages.set(typeName, entry)
    return { type: Type.MESSAGE, typeName: `.${typeName}` }
  }

  private useValue(value: ValueInfo): FieldType {
    if (value.kind === 'message') return { type: Type.MESSAGE, typeName: this.useMessage(value.T()) }
    if (value.kind === 'enum') return { type: Type.ENUM, typeName: this.useEnum(value.T()) }
    // Both libraries number the scalar types as descriptors do.
    return { type: value.T as number }
  }

  private useEnum([typeName, values, prefix = '']: EnumInfo): string {
    if (!this.claim(typeName)) return `.${typeName}`
    const value = Object.entries(values).flatMap(([name, number]) =>
      typeof number === 'number' ? [{ name: prefix + name, number }] : [],
    )
    this.enums.set(typeName, create(EnumDescriptorProtoSchema, { name: lastPart(typeName), value }))
    return `.${typeName}`
  }
}
