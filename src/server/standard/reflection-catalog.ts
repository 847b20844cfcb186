// Holds the file descriptors that gRPC server reflection serves: those of the API, of health and of reflection itself.

import { type FileRegistry, toBinary } from '@bufbuild/protobuf'
import { type DescriptorProto, type EnumDescriptorProto, FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt'
import { apiRegistry } from '../../api/messages/descriptors.js'
import { buildRegistry } from '../../api/messages/descriptors-builder.js'
import { HealthService } from './health-protocol.js'
import { REFLECTION_V1, REFLECTION_V1ALPHA } from './reflection-protocol.js'

export interface CatalogFile {
  /** An encoded FileDescriptorProto. */
  readonly bytes: Uint8Array
  /** Every file that this one imports, directly or not. */
  readonly imports: ReadonlySet<CatalogFile>
}

/** Descriptors, encoded once and indexed by file name and by symbol, so that a response costs a lookup and a copy. */
export class ReflectionCatalog {
  readonly services: string[] = []
  readonly messages = new Set<string>()
  readonly filesByName = new Map<string, CatalogFile>()
  readonly filesBySymbol = new Map<string, CatalogFile>()

  constructor(registry: FileRegistry) {
    for (const { proto } of registry.files) {
      const direct = proto.dependency.flatMap((name) => this.filesByName.get(name) ?? [])
      const imports = new Set(direct.flatMap((each) => [each, ...each.imports]))
      const file: CatalogFile = { bytes: toBinary(FileDescriptorProtoSchema, proto), imports }
      this.filesByName.set(proto.name, file)
      this.addTypes(file, proto.package, proto.messageType, proto.enumType)
      this.addSymbols(file, proto.package, proto.service)
      for (const { name, method } of proto.service) {
        this.services.push(`${proto.package}.${name}`)
        this.addSymbols(file, `${proto.package}.${name}`, method)
      }
    }
    this.services.sort()
  }

  private addTypes(file: CatalogFile, scope: string, messages: DescriptorProto[], enums: EnumDescriptorProto[]): void {
    // In protobuf, an enum's values are in the same scope as the enum, not inside it.
    this.addSymbols(file, scope, [...messages, ...enums, ...enums.flatMap(({ value }) => value)])
    for (const { name, field, oneofDecl, nestedType, enumType } of messages) {
      this.messages.add(`${scope}.${name}`)
      this.addSymbols(file, `${scope}.${name}`, [...field, ...oneofDecl])
      this.addTypes(file, `${scope}.${name}`, nestedType, enumType)
    }
  }

  private addSymbols(file: CatalogFile, scope: string, members: readonly { readonly name: string }[]): void {
    for (const { name } of members) this.filesBySymbol.set(`${scope}.${name}`, file)
  }
}

let catalog: ReflectionCatalog | undefined

/** The catalog is built on first use, because most servers never get a reflection request. */
export function serverCatalog(): ReflectionCatalog {
  catalog ??= new ReflectionCatalog(
    buildRegistry(
      [...apiRegistry().files],
      [
        { name: 'grpc/health/v1/health.proto', services: [HealthService] },
        { name: 'grpc/reflection/v1/reflection.proto', services: [REFLECTION_V1.service] },
        { name: 'grpc/reflection/v1alpha/reflection.proto', services: [REFLECTION_V1ALPHA.service] },
      ],
    ),
  )
  return catalog
}
